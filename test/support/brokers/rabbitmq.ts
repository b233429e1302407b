import { randomUUID } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { temporaryFolder } from '../../../rig/paths.ts';
import { run } from '../../../rig/processes.ts';
import { freePort } from '../ports.ts';
import { launcherFor } from './launcher.ts';
import { type BrokerServer, NEWEST_BY_DEFAULT, type ServerOptions, startServer } from './server.ts';

/** How to reach a running RabbitMQ. Plain data, so that it can pass between processes. */
export interface RabbitmqAddress {
  host: string;
  port: number;
  managementPort: number;
  username: string;
  password: string;
  ctlCommand: string[];
}

export interface Vhost extends AsyncDisposable {
  name: string;
  url: string;
  dispose(): Promise<void>;
}

export type RabbitmqAdmin = ReturnType<typeof rabbitmqAdmin>;
export type RabbitmqServer = BrokerServer & RabbitmqAdmin;

// By default Erlang's schedulers spin while they wait, which starves everything else on two cores.
const QUIET_ERLANG = '+S 2:2 +sbwt none +sbwtdcpu none +sbwtdio none -start_epmd false';
const LOOPBACK_ONLY = '-kernel inet_dist_use_interface {127,0,0,1}';

export function rabbitmqAdmin(address: () => RabbitmqAddress) {
  const { host, port, managementPort, username, password } = address();
  const origin = `amqp://${username}:${encodeURIComponent(password)}@${host}:${port}`;

  /** Calls the management API, as in `api('GET', '/queues')`. */
  async function api(method: string, path: string, body?: unknown): Promise<any> {
    const response = await fetch(`http://${host}:${managementPort}/api${path}`, {
      method,
      headers: {
        authorization: `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}`,
        'content-type': 'application/json',
        connection: 'close',
      },
      ...(body === undefined ? {} : { body: JSON.stringify(body) }),
      signal: AbortSignal.timeout(60_000),
    });
    const text = await response.text();
    if (!response.ok) throw new Error(`${method} ${path} gave ${response.status}: ${text}`);
    return text === '' ? undefined : JSON.parse(text);
  }

  async function createVhost(name = `test-${randomUUID().slice(0, 8)}`): Promise<Vhost> {
    const path = encodeURIComponent(name);
    await api('PUT', `/vhosts/${path}`, {});
    const everything = { configure: '.*', write: '.*', read: '.*' };
    await api('PUT', `/permissions/${path}/${username}`, everything);
    const dispose = () => api('DELETE', `/vhosts/${path}`);
    return { name, url: `${origin}/${path}`, dispose, [Symbol.asyncDispose]: dispose };
  }

  return {
    url: `${origin}//`,
    host,
    port,
    managementPort,
    username,
    password,
    address,
    api,
    createVhost,
    /** Has RabbitMQ block every connection that publishes, or ends that. */
    setAlarm: (isOn: boolean) =>
      run([...address().ctlCommand, 'set_vm_memory_high_watermark', isOn ? '0.000001' : '0.4']),
    /** Runs rabbitmqctl. Each call costs about a second of CPU, so prefer `api` in a loop. */
    ctl: (...args: string[]) => run([...address().ctlCommand, ...args]),
  };
}

interface Member {
  name: string;
  cookie: string;
  /** Of the first node's epmd, which the others use too. */
  epmdPort: number;
  isFirst: boolean;
}

/** Three nodes. Its `url` lists them all, for failover. */
export async function startRabbitmqCluster(options: ServerOptions = {}) {
  await using parts = new AsyncDisposableStack();
  const [cookie, epmdPort] = [randomUUID(), await freePort()];
  const nodes: RabbitmqServer[] = [];
  for (const name of ['first', 'second', 'third']) {
    const member = { name, cookie, epmdPort, isFirst: nodes.length === 0 };
    const node = parts.use(await startRabbitmq({ ...options, member }));
    if (!member.isFirst) {
      await node.ctl('stop_app');
      await node.ctl('join_cluster', 'first@localhost');
      await node.ctl('start_app');
    }
    nodes.push(node);
  }
  const owned = parts.move();
  const dispose = () => owned.disposeAsync();
  return {
    nodes,
    url: nodes.map(({ url }) => url).join(';'),
    dispose,
    [Symbol.asyncDispose]: dispose,
  };
}

/** A RabbitMQ of the caller's own. It is slow to start: see `sharedRabbitmq`. */
export async function startRabbitmq(
  options: ServerOptions & { plugins?: string[]; member?: Member } = {},
): Promise<RabbitmqServer> {
  const { host = '127.0.0.1', password = 'guest', config = [], plugins = [], member } = options;
  const { newest = NEWEST_BY_DEFAULT } = options;
  const port = options.port ?? (await freePort(host));
  const managementPort = await freePort(host);
  const launch = await launcherFor({
    image: process.env.RIG_RABBITMQ_IMAGE ?? 'rabbitmq:3.13',
    debianPackage: 'rabbitmq-server',
    folder: '/usr/lib/rabbitmq/bin',
    release: newest ? 'rabbitmq4' : undefined,
  });
  const folder = temporaryFolder('rabbitmq');
  const lines = [
    `listeners.tcp.1 = ${host}:${port}`,
    `management.tcp.ip = ${host}`,
    `management.tcp.port = ${managementPort}`,
    `default_pass = ${password}`,
    'loopback_users = none',
    ...(newest ? ['default_queue_type = quorum'] : []),
    ...config,
  ];
  writeFileSync(join(folder, 'rabbitmq.conf'), `${lines.join('\n')}\n`);
  writeFileSync(
    join(folder, 'enabled_plugins'),
    `[${['rabbitmq_management', ...plugins].join()}].\n`,
  );
  writeFileSync(join(folder, 'inetrc'), '{lookup, [file]}.\n{host, {127,0,0,1}, ["localhost"]}.\n');
  if (member) writeFileSync(join(folder, '.erlang.cookie'), member.cookie, { mode: 0o400 });
  const env = {
    HOME: folder,
    LANG: 'C.UTF-8',
    ERL_EPMD_ADDRESS: '127.0.0.1',
    ERL_EPMD_PORT: String(member?.epmdPort ?? (await freePort())),
    ERL_INETRC: join(folder, 'inetrc'),
    ERL_CRASH_DUMP_SECONDS: '0',
    RABBITMQ_NODENAME: `${member?.name ?? 'rabbit'}@localhost`,
    RABBITMQ_DIST_PORT: String(await freePort()),
    RABBITMQ_CONF_ENV_FILE: join(folder, 'absent'),
    RABBITMQ_CONFIG_FILE: join(folder, 'rabbitmq.conf'),
    RABBITMQ_ENABLED_PLUGINS_FILE: join(folder, 'enabled_plugins'),
    RABBITMQ_MNESIA_BASE: join(folder, 'data'),
    RABBITMQ_LOG_BASE: folder,
    RABBITMQ_LOGS: '-',
    RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS: `${QUIET_ERLANG} ${LOOPBACK_ONLY}`,
    RABBITMQ_CTL_ERL_ARGS: `${QUIET_ERLANG} ${LOOPBACK_ONLY}`,
    // Makes the start script exec the server, so that signals reach it.
    RUNNING_UNDER_SYSTEMD: 'true',
  };

  // Left to itself, Erlang starts an epmd that outlives it.
  const epmd = (member?.isFirst ?? true) ? await launch(['epmd'], env) : undefined;
  const base = { host, port, managementPort, username: 'guest', password };
  const { api } = rabbitmqAdmin(() => ({ ...base, ctlCommand: [] }));
  const server = await startServer({
    name: 'RabbitMQ',
    folder,
    launch: () => launch(['rabbitmq-server'], env),
    answers: () => api('GET', `/health/checks/port-listener/${port}`),
    cleanUp: async () => epmd?.kill(),
  });
  const address = () => ({ ...base, ctlCommand: [...server.beside(), 'rabbitmqctl'] });
  return { ...server, ...rabbitmqAdmin(address) };
}
