// Runs in namespaces of its own: starts Debian's dockerd, loads the images, and runs the tests.
import { mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { foreground, main } from '../../../rig/commands/command.ts';
import { writeArchive } from '../../../rig/images/archive.ts';
import { prepareIsolation } from '../../../rig/isolation.ts';
import { Process, run } from '../../../rig/processes.ts';
import { step } from '../../../rig/progress.ts';
import { waitFor } from '../../../rig/wait.ts';
import { vitest } from '../../commands/vitest.ts';
import type { DockerImages } from './images.ts';

export interface EngineOptions {
  cgroup: string;
  images: DockerImages;
  tests: string[];
}

await main(async () => {
  const { cgroup, images, tests }: EngineOptions = JSON.parse(process.argv[2]!);
  await prepareIsolation('/etc/docker', '/opt/containerd');
  mkdirSync('/run/tmp', { mode: 0o1777 });
  writeFileSync('/etc/docker/daemon.json', '{}');
  Object.assign(process.env, {
    // Debian's client matches its engine. Another may come first on PATH.
    PATH: `/run/bin:${process.env.PATH}`,
    TMPDIR: '/run/tmp',
    DOCKER_CONFIG: '/run/docker-config',
    DOCKER_HOST: 'unix:///run/docker.sock',
    TESTCONTAINERS_RYUK_DISABLED: 'true',
    // Where it finds itself in a container, it would ask for the bridge, and there is none.
    TESTCONTAINERS_HOST_OVERRIDE: '127.0.0.1',
    RIG_BROKERS: 'docker',
    RIG_REDIS_IMAGE: images.redis.tag,
    RIG_RABBITMQ_IMAGE: images.rabbitmq.tag,
  });
  mkdirSync('/run/bin');
  symlinkSync('/usr/bin/docker', '/run/bin/docker');

  await step('Starting Docker', async () => {
    const engine = new Process([
      '/usr/sbin/dockerd',
      '--data-root=/run/docker-root',
      '--bridge=none',
      '--iptables=false',
      '--exec-opt=native.cgroupdriver=cgroupfs',
      `--cgroup-parent=/${cgroup}`,
    ]);
    await waitFor('dockerd', () => run(['docker', 'version']), {
      timeoutMs: 120_000,
      intervalMs: 500,
      signal: engine.ended,
    });
    for (const image of Object.values(images)) {
      await writeArchive(image, '/run/image.tar');
      await run(['docker', 'load', '--input=/run/image.tar']);
      rmSync('/run/image.tar');
    }
  });
  return foreground(vitest('--project=docker', '--project=integration', ...tests));
});
