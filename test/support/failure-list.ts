import { appendFileSync } from 'node:fs';
import type { Reporter, TestModule } from 'vitest/node';

/** The file that `npm test` repeats at its end, since a long log is often cut from the start. */
export const FAILURES_VARIABLE = 'RIG_FAILURES';

const MOST_CHARACTERS = 2500;

interface Failure {
  message: string;
  stack?: string;
  diff?: string;
}

export const failureList: Reporter = {
  onTestRunEnd(modules, unhandled) {
    const file = process.env[FAILURES_VARIABLE];
    if (!file) return;
    const failures = [...modules.flatMap(failuresIn), ...describe('Outside any test', unhandled)];
    appendFileSync(file, failures.join(''));
  },
};

function failuresIn(module: TestModule): string[] {
  const path = module.relativeModuleId;
  return [
    ...[module, ...module.children.allSuites()].flatMap((suite) => describe(path, suite.errors())),
    ...[...module.children.allTests('failed')].flatMap((test) =>
      describe(`${path} > ${test.fullName}`, test.result().errors ?? []),
    ),
  ];
}

function describe(name: string, errors: readonly Failure[]): string[] {
  return errors.slice(0, 1).map(({ message, stack = '', diff = '' }) => {
    const places = stack.match(/^\s+at .*\/test\/.*$/gm)?.slice(0, 4) ?? [];
    const text = `${message}\n${diff}`.trim().slice(0, MOST_CHARACTERS);
    return `\nFAILED ${name}\n${[text, ...places].join('\n')}\n`;
  });
}
