import { defineConfig } from 'vitest/config';
import { failureList } from './test/support/failure-list.ts';

/** Suites that drive real programs. They mostly wait, so their limits allow for a busy machine. */
function suite(name: string, setup: string[], testTimeout = 240_000) {
  return {
    test: {
      name,
      include: [`test/${name}/**/*.test.ts`],
      globalSetup: setup.map((file) => `test/support/setup/${file}.ts`),
      testTimeout,
      hookTimeout: 240_000,
    },
  };
}

export default defineConfig({
  test: {
    // The default, one less than the cores, would run waiting files one after another.
    maxWorkers: 3,
    teardownTimeout: 60_000,
    reporters: ['default', failureList],
    projects: [
      {
        test: {
          name: 'unit',
          include: ['{src,scripts,rig}/**/*.test.ts', 'test/{commands,simulation}/**/*.test.ts'],
          testTimeout: 60_000,
        },
      },
      suite('compatibility', ['bundle']),
      suite('integration', ['brokers', 'bundle']),
      suite('matrix', ['brokers', 'bundle', 'control-plane']),
      suite('operator', ['brokers', 'bundle', 'control-plane']),
      suite('docker', []),
      suite('cgroup-v2', [], 900_000),
      // A cluster test's time includes its wait for room to run pods.
      suite('cluster', ['cluster', 'bundle'], 900_000),
      suite('soak', ['cluster', 'bundle'], 900_000),
      suite('airflow', ['cluster'], 1_200_000),
      suite('package', ['control-plane'], 900_000),
    ],
  },
});
