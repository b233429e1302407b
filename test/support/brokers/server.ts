import { rmSync } from 'node:fs';
import { waitFor } from '../../../rig/wait.ts';
import type { Launched } from './launcher.ts';

/** With RIG_SERVERS=newest, every test gets the servers that it otherwise has to ask for. */
export const NEWEST_BY_DEFAULT = process.env.RIG_SERVERS === 'newest';

export interface ServerOptions {
  /** Valkey, or RabbitMQ 4 with quorum as the default queue type. */
  newest?: boolean;
  /** The address to listen on. By default 127.0.0.1. */
  host?: string;
  port?: number;
  password?: string;
  /** More lines for the server's configuration file. Keep the files they name under tmpdir(). */
  config?: string[];
}

/** A broker that a test can take away and bring back. */
export interface BrokerServer extends AsyncDisposable {
  /** As Celery takes it. */
  url: string;
  host: string;
  port: number;
  /** A clean shutdown. */
  stop(): Promise<void>;
  /** A crash. */
  kill(): Promise<void>;
  /** After `stop` or `kill`: the same port and data. */
  start(): Promise<void>;
  /** Ends the server and deletes its data. */
  dispose(): Promise<void>;
  logs(): string;
}

interface Recipe {
  name: string;
  folder: string;
  launch(): Promise<Launched>;
  answers(): Promise<unknown>;
  cleanUp?(): Promise<unknown>;
}

/** Starts a server, and gives it the life cycle that every broker shares. */
export async function startServer(recipe: Recipe) {
  let current: Launched;
  let running = false;

  async function end(how: 'stop' | 'kill'): Promise<void> {
    if (!running) return;
    running = false;
    await current[how]();
  }
  async function start(): Promise<void> {
    if (running) return;
    current = await recipe.launch();
    running = true;
    await waitFor(`${recipe.name} to answer`, () => recipe.answers().then(() => true), {
      timeoutMs: 180_000,
      signal: current.ended,
    });
  }
  async function dispose(): Promise<void> {
    await end('kill');
    await recipe.cleanUp?.();
    rmSync(recipe.folder, { recursive: true, force: true, maxRetries: 3 });
  }

  try {
    await start();
  } catch (error) {
    await dispose();
    throw error;
  }
  return {
    start,
    stop: () => end('stop'),
    kill: () => end('kill'),
    dispose,
    [Symbol.asyncDispose]: dispose,
    logs: () => current.output(),
    beside: () => current.beside,
  };
}
