// Runs the probe's tests that need no worker. Arguments go to pytest.
import { spawnSync } from 'node:child_process';
import { ROOT } from '../../rig/paths.ts';
import { celeryEnvironment } from '../../rig/python.ts';

// kombu's transports cannot be imported without their clients.
const python = await celeryEnvironment('5.7', [
  'kombu[pgmq,gcpubsub,zookeeper]',
  // Newer than kombu asks for. From 2.16 on, one thread at a time may use a consumer.
  'confluent-kafka==2.16.2',
  'boto3==1.45.5',
  'pytest==9.2.0',
]);

const { status } = spawnSync(python, ['-m', 'pytest', ...process.argv.slice(2)], {
  cwd: ROOT,
  env: {
    ...process.env,
    PYTHONDONTWRITEBYTECODE: '1',
  },
  stdio: 'inherit',
});
process.exitCode = status ?? 1;
