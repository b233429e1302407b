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
import { type BrokerServer, startServer } from './server.ts';

/** What a Celery app needs from pip. */
export const KAFKA_EXTRAS = ['confluent-kafka'];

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

async function classPath(): Promise<string> {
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

export async function startKafka(): Promise<BrokerServer> {
  const host = '127.0.0.1';
  const [port, controlPort] = [await freePort(), await freePort()];
  const java = [...JAVA, '-cp', await classPath()];
  const folder = temporaryFolder('kafka');
  const file = join(folder, 'server.properties');
  const properties = {
    'node.id': 1,
    'process.roles': 'broker,controller',
    listeners: `PLAINTEXT://${host}:${port},CONTROLLER://${host}:${controlPort}`,
    'controller.listener.names': 'CONTROLLER',
    'controller.quorum.voters': `1@${host}:${controlPort}`,
    'log.dirs': join(folder, 'data'),
    'offsets.topic.num.partitions': 1,
    'offsets.topic.replication.factor': 1,
    'group.initial.rebalance.delay.ms': 0,
  };
  const lines = Object.entries(properties).map((pair) => `${pair.join('=')}\n`);
  writeFileSync(file, lines.join(''));
  await run([...java, 'kafka.tools.StorageTool', 'format', '-t', CLUSTER_ID, '-c', file]);

  let launched: Launched;
  const server = await startServer({
    name: 'Kafka',
    folder,
    launch: async () => (launched = launchProcess({}, [...java, 'kafka.Kafka', file])),
    async answers() {
      if (!launched.output().includes('Kafka Server started')) throw new Error('it is starting');
    },
  });
  return { ...server, host, port, url: `confluentkafka://${host}:${port}` };
}
