import { existsSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { condaPrograms, type CondaServer } from '../../../rig/conda.ts';
import { type DebianPackage, requirePackages } from '../../../rig/packages.ts';
import { Process } from '../../../rig/processes.ts';

/** A server's software: an image for Docker, a Debian package otherwise. */
export interface Software {
  image: string;
  debianPackage: DebianPackage;
  /** Where the package keeps programs that run as the caller. */
  folder?: string;
  /** Another release, which always runs as a local process. */
  release?: CondaServer;
}

export interface Launched {
  /** Aborts if the server ends by itself, with its output as the reason. */
  ended: AbortSignal | undefined;
  /** A command line that runs another program where the server runs, with its environment. */
  beside: string[];
  output(): string;
  stop(): Promise<unknown>;
  kill(): Promise<unknown>;
}

export type Launcher = (command: string[], env?: Record<string, string>) => Promise<Launched>;

let dockerAnswers: Promise<boolean> | undefined;

/** RIG_BROKERS is `docker` or `local`. Unset, Docker is used if an engine answers. */
async function useDocker(): Promise<boolean> {
  const choice = process.env.RIG_BROKERS;
  if (choice === 'docker' || choice === 'local') return choice === 'docker';
  if (choice) throw new Error(`RIG_BROKERS is "${choice}". Set it to docker or local.`);
  // Loading testcontainers takes a second, which is wasted where no engine is set up.
  if (!process.env.DOCKER_HOST && !existsSync('/var/run/docker.sock')) return false;
  dockerAnswers ??= import('testcontainers')
    .then(({ getContainerRuntimeClient }) => getContainerRuntimeClient())
    .then(
      () => true,
      () => false,
    );
  return dockerAnswers;
}

export async function launcherFor(software: Software): Promise<Launcher> {
  if (software.release) {
    const folder = await condaPrograms(software.release);
    return async (command, env = {}) => launchProcess({ ...software, folder }, command, env);
  }
  if (await useDocker()) return (command, env = {}) => launchContainer(software, command, env);
  await requirePackages(software.debianPackage);
  return async (command, env = {}) => launchProcess(software, command, env);
}

export function launchProcess(
  { folder }: Pick<Software, 'folder'>,
  command: string[],
  env: Record<string, string> = {},
) {
  const PATH = [folder, process.env.PATH].filter(Boolean).join(':');
  const beside = ['env', ...Object.entries({ ...env, PATH }).map((pair) => pair.join('='))];
  const server = new Process(command, { env: { ...env, PATH }, cwd: tmpdir() });
  return {
    ended: server.ended,
    beside,
    output: () => server.output(),
    stop: () => server.stop(),
    kill: () => server.kill(),
  };
}

/**
 * The container shares the host's network and temporary folder, so that addresses, data and
 * certificate paths mean the same to it as to a local process.
 */
async function launchContainer(
  { image }: Software,
  [program, ...args]: string[],
  env: Record<string, string>,
): Promise<Launched> {
  const { GenericContainer, Wait } = await import('testcontainers');
  let output = '';
  const container = await new GenericContainer(image)
    .withNetworkMode('host')
    .withBindMounts([{ source: tmpdir(), target: tmpdir(), mode: 'rw' }])
    .withUser(`${process.getuid!()}:${process.getgid!()}`)
    .withEnvironment(env)
    .withEntrypoint([program!])
    .withCommand(args)
    .withLogConsumer((stream) => stream.on('data', (text) => (output += text)))
    // The caller waits until the server answers in its own protocol.
    .withWaitStrategy(Wait.forAll([]))
    .start();
  return {
    ended: undefined,
    beside: ['docker', 'exec', container.getId()],
    output: () => output,
    stop: () => container.stop({ timeout: 30_000 }),
    kill: () => container.stop({ timeout: 0 }),
  };
}
