import { once } from 'node:events';
import { chmodSync, rmSync } from 'node:fs';
import { createServer, type Server, type Socket } from 'node:net';
import { GRACE_OVER } from '../protocol/pod.ts';
import { InvalidMessage } from '../protocol/read.ts';
import { CLEARANCE, type Clearance } from '../protocol/trial.ts';
import type { ProbeReport } from '../protocol/worker-state.ts';
import { MAX_REPORT_BYTES, parseReport } from './probe-report.ts';

const NEWLINE = 0x0a;
const MAX_CONNECTIONS = 8;

export interface ProbeListener {
  onReport(report: ProbeReport): void;
  onDisconnect(): void;
  /** Its report is dropped. */
  onSecondProbe(instance: string): void;
  onInvalid(reason: string): void;
}

/** Listens to one probe at a time: the first to send a report, until it goes. */
export class ProbeServer {
  readonly #listener: ProbeListener;
  readonly #server: Server;
  #current: Socket | undefined;

  constructor(listener: ProbeListener) {
    this.#listener = listener;
    this.#server = createServer((socket) => this.#accept(socket));
    this.#server.maxConnections = MAX_CONNECTIONS;
  }

  async listen(path: string): Promise<void> {
    rmSync(path, { force: true });
    await once(this.#server.listen(path), 'listening');
    // The worker may run as any user. Only the pod's containers can reach the folder.
    chmodSync(path, 0o666);
  }

  announceGraceOver(): void {
    this.#send({ type: GRACE_OVER });
  }

  passOn(clearance: Clearance): void {
    this.#send({ type: CLEARANCE, clearance });
  }

  #send(message: object): void {
    if (!this.#current?.writableNeedDrain) this.#current?.write(`${JSON.stringify(message)}\n`);
  }

  #accept(socket: Socket): void {
    let pending: Buffer[] = [];
    let pendingBytes = 0;
    const keep = (part: Buffer): void => {
      pending.push(part);
      pendingBytes += part.length;
      if (pendingBytes > MAX_REPORT_BYTES) throw new InvalidMessage('too long');
    };
    socket.on('data', (chunk: Buffer) => {
      try {
        let start = 0;
        for (let end; (end = chunk.indexOf(NEWLINE, start)) >= 0; start = end + 1) {
          keep(chunk.subarray(start, end));
          const report = parseReport(Buffer.concat(pending).toString());
          pending = [];
          pendingBytes = 0;
          this.#current ??= socket;
          if (this.#current !== socket) {
            this.#listener.onSecondProbe(report.instance);
            return void socket.destroy();
          }
          this.#listener.onReport(report);
        }
        if (start < chunk.length) keep(chunk.subarray(start));
      } catch (error) {
        if (!(error instanceof InvalidMessage)) throw error;
        this.#listener.onInvalid(error.message);
        socket.destroy();
      }
    });
    socket.on('error', () => socket.destroy());
    socket.on('close', () => {
      if (this.#current !== socket) return;
      this.#current = undefined;
      this.#listener.onDisconnect();
    });
  }
}
