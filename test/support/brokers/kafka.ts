// Apache Kafka from its jars on Maven Central, as one node that is its own controller.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cached } from '../../../rig/cache.ts';
import { requirePackages } from '../../../rig/packages.ts';
import { temporaryFolder } from '../../../rig/paths.ts';
import { run } from '../../../rig/processes.ts';
import { step } from '../../../rig/progress.ts';
import { freePort } from '../ports.ts';
import { type Launched, launchProcess } from './launcher.ts';
import { startServer } from './server.ts';

const VERSION = '4.4.0';
const CLUSTER_ID = 'Y2VsZXJ5LW9wZXJhdG9yLQ';
const JAVA = ['java', '-Xmx400m', '-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC'];

const dependency = (group: string, name: string, version: string) =>
  `<dependency><groupId>${group}</groupId><artifactId>${name}</artifactId><version>${version}</version></dependency>`;

const POM = `<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>rig</groupId><artifactId>kafka</artifactId><version>1</version>
  <dependencies>
    ${dependency('org.apache.kafka', 'kafka_2.13', VERSION)}
    ${dependency('org.slf4j', 'slf4j-simple', '1.7.36')}
  </dependencies>
</project>`;

export async function kafkaClassPath(): Promise<string> {
  await requirePackages('maven');
  const folder = await cached(`kafka-${VERSION}`, (target) =>
    step(`Installing Kafka ${VERSION}`, () => {
      writeFileSync(join(target, 'pom.xml'), POM);
      const copy = ['dependency:copy-dependencies', '-DoutputDirectory=libs'];
      return run(['mvn', '--quiet', '--batch-mode', ...copy], { cwd: target });
    }),
  );
  return join(folder, 'libs/*');
}

export const KAFKA_USERS = { admin: 'admin-password', shop: 'right-password' };

export interface KafkaOptions {
  /** Of the listener that clients use. With SASL it has KAFKA_USERS, by PLAIN. */
  protocol?: 'PLAINTEXT' | 'SASL_PLAINTEXT' | 'SSL' | 'SASL_SSL';
  properties?: Record<string, string | number | boolean>;
  /** More arguments for formatting its storage. */
  format?: string[];
}

export async function startKafka(options: KafkaOptions = {}) {
  const { protocol = 'PLAINTEXT', format = [] } = options;
  const host = '127.0.0.1';
  const [port, innerPort, controlPort] = [await freePort(), await freePort(), await freePort()];
  const java = [...JAVA, '-cp', await kafkaClassPath()];
  const folder = temporaryFolder('kafka');
  const file = join(folder, 'server.properties');
  const users = Object.entries(KAFKA_USERS).map(([name, password]) => `user_${name}="${password}"`);
  const properties = {
    'node.id': 1,
    'process.roles': 'broker,controller',
    listeners: `CLIENT://${host}:${port},INNER://${host}:${innerPort},CONTROLLER://${host}:${controlPort}`,
    'listener.security.protocol.map': `CLIENT:${protocol},INNER:PLAINTEXT,CONTROLLER:PLAINTEXT`,
    'inter.broker.listener.name': 'INNER',
    'sasl.enabled.mechanisms': 'PLAIN',
    'listener.name.client.plain.sasl.jaas.config': `org.apache.kafka.common.security.plain.PlainLoginModule required ${users.join(' ')};`,
    'connection.failed.authentication.delay.ms': 0,
    'controller.listener.names': 'CONTROLLER',
    'controller.quorum.voters': `1@${host}:${controlPort}`,
    'log.dirs': join(folder, 'data'),
    'offsets.topic.num.partitions': 1,
    'offsets.topic.replication.factor': 1,
    'group.initial.rebalance.delay.ms': 0,
    'log.cleaner.dedupe.buffer.size': 2 ** 21,
    ...options.properties,
  };
  const lines = Object.entries(properties).map((pair) => `${pair.join('=')}\n`);
  writeFileSync(file, lines.join(''));
  await run([
    ...java,
    'kafka.tools.StorageTool',
    'format',
    '-t',
    CLUSTER_ID,
    '-c',
    file,
    ...format,
  ]);

  let launched: Launched;
  const server = await startServer({
    name: 'Kafka',
    folder,
    launch: async () => (launched = launchProcess({}, [...java, 'kafka.Kafka', file])),
    async answers() {
      if (!launched.output().includes('Kafka Server started')) throw new Error('it is starting');
    },
  });
  const hasLogin = protocol.startsWith('SASL');
  return {
    ...server,
    port,
    /** With no login and no TLS, for a test's own use. */
    inner: `${host}:${innerPort}`,
    url: `confluentkafka://${hasLogin ? `shop:${KAFKA_USERS.shop}@` : ''}${host}:${port}`,
    transportOptions: {
      security_protocol: protocol,
      ...(hasLogin && { sasl_mechanism: 'PLAIN' }),
    },
  };
}
