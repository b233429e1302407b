// A virtual machine with Debian's kernel, which has cgroup v2 whatever this machine has. It sees
// this machine's files, keeps its changes to them in memory, and has no network but loopback.
import {
  cpSync,
  existsSync,
  globSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { basename, join } from 'node:path';
import { cached, digest } from './cache.ts';
import { foreground } from './commands/command.ts';
import { requirePackages } from './packages.ts';
import { CACHE, ROOT, temporaryFolder } from './paths.ts';
import { run } from './processes.ts';
import { step } from './progress.ts';

/** In the order in which they depend on each other. */
const MODULES = `virtio_ring virtio virtio_pci_modern_dev virtio_pci_legacy_dev virtio_pci
  netfs fscache 9pnet 9pnet_virtio 9p overlay`.split(/\s+/);

const INIT = `#!/busybox sh
set -e
/busybox mkdir -p /bin /host /changes /new
/busybox --install -s /bin
for module in ${MODULES.join(' ')}; do insmod /$module.ko; done
shared=trans=virtio,version=9p2000.L,msize=512000
mount -t 9p -o $shared,ro,cache=loose host /host
mount -t tmpfs tmpfs /changes
mkdir /changes/upper /changes/work
mount -t overlay -o lowerdir=/host,upperdir=/changes/upper,workdir=/changes/work overlay /new
mount -t proc proc /new/proc
mount -t sysfs sysfs /new/sys
mount -t cgroup2 cgroup2 /new/sys/fs/cgroup
mount -t devtmpfs devtmpfs /new/dev
mkdir /new/dev/shm
mount -t tmpfs tmpfs /new/dev/shm
mount -t tmpfs tmpfs /new/run
mkdir /new/run/job
mount -t 9p -o $shared job /new/run/job
ip link set lo up
# Not the last line, so that this shell stays and reaps orphans.
chroot /new /bin/sh /run/job/command && touch /new/run/job/passed
poweroff -f
`;

/** Unpacked and not installed, so that this machine boots as before. */
async function makeBootFiles(folder: string): Promise<void> {
  const [unpacked, initial] = [join(folder, 'unpacked'), join(folder, 'initial')];
  for (const each of [unpacked, initial]) mkdirSync(each);
  const depends = await run(['apt-cache', 'depends', 'linux-image-amd64']);
  const [, release = ''] = /Depends: linux-image-(\S+)/.exec(depends) ?? [];
  await run(['apt-get', 'download', `linux-image-${release}`, 'busybox-static'], { cwd: unpacked });
  for (const archive of readdirSync(unpacked))
    await run(['dpkg-deb', '--extract', archive, '.'], { cwd: unpacked });

  cpSync(join(unpacked, `boot/vmlinuz-${release}`), join(folder, 'kernel'));
  for (const file of globSync(`${unpacked}/lib/modules/**/{${MODULES.join()}}.ko`))
    cpSync(file, join(initial, basename(file)));
  cpSync(join(unpacked, 'bin/busybox'), join(initial, 'busybox'));
  writeFileSync(join(initial, 'init'), INIT, { mode: 0o755 });
  await run(['./busybox', 'cpio', '-o', '-H', 'newc', '-F', '../initrd'], {
    cwd: initial,
    input: readdirSync(initial).join('\n'),
  });
  for (const each of [unpacked, initial]) rmSync(each, { recursive: true });
}

const quoted = (word: string): string => `'${word.replaceAll("'", `'\\''`)}'`;

/** Runs the command in the checkout, as root, and returns whether it succeeded. */
export async function runInGuest(command: string[]): Promise<boolean> {
  await requirePackages('qemu-system-x86');
  const boot = await cached(`guest-${digest(readFileSync(import.meta.filename))}`, (folder) =>
    step("Unpacking Debian's kernel", () => makeBootFiles(folder)),
  );
  const job = temporaryFolder('guest');
  const env = ['env', `PATH=${process.env.PATH}`, 'TMPDIR=/run', `RIG_CACHE=${CACHE}`];
  const line = [...env, ...command].map(quoted).join(' ');
  writeFileSync(join(job, 'command'), `cd ${quoted(ROOT)} && ${line} </dev/null 2>&1\n`);
  const options = [
    // Emulated, since KVM hangs on some machines that are guests themselves.
    ['-accel', 'tcg', '-cpu', 'max', '-smp', '2', '-m', '4G'],
    ['-nodefaults', '-no-reboot', '-display', 'none', '-serial', 'stdio', '-nic', 'none'],
    ['-kernel', join(boot, 'kernel'), '-initrd', join(boot, 'initrd')],
    ['-append', 'console=ttyS0 loglevel=1 panic=-1'],
    ['-virtfs', 'local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap'],
    ['-virtfs', `local,path=${job},mount_tag=job,security_model=none`],
  ];
  await foreground(['qemu-system-x86_64', ...options.flat()]);
  return existsSync(join(job, 'passed'));
}
