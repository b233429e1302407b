import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { temporaryFolder } from '../../../rig/paths.ts';
import { run } from '../../../rig/processes.ts';
import { parseManifests } from '../../../src/cli/manifests.ts';
import { validateObject } from '../../../src/cli/validate/object.ts';
import { IN_FULL, sample } from '../../support/tiers.ts';
import { beatEnvironment, offlineCli, oldestEnvironment, PYTHON_FOLDER } from './support.ts';

/** Runs an import, checks that `validate` passes its output, and gives specs by beat's names. */
async function imported(args: string[], env: Record<string, string> = {}) {
  const { code, stdout, stderr } = await offlineCli(['import', ...args], { env });
  expect(code, stderr).toBe(0);
  const objects: any[] = parseManifests(stdout, 'output').map(({ object }) => object);
  expect(objects.flatMap(validateObject)).toEqual([]);
  expect(new Set(objects.map(({ metadata }) => metadata.name)).size).toBe(objects.length);
  const specs = Object.fromEntries(
    objects.map(({ metadata, spec }) => [
      metadata.annotations['celery-operator.dev/beat-name'],
      spec,
    ]),
  );
  const leftOut = [...stderr.matchAll(/^left out: "(.*?)"/gm)].map((match) => match[1]);
  return { objects, specs, leftOut, stdout, stderr };
}

describe.concurrent('import beat', () => {
  test.each(sample(['5.2', '5.7'], -1))('reads a plain app on Celery %s', async (version) => {
    const python = await (version === '5.7' ? beatEnvironment() : oldestEnvironment());
    const { specs, leftOut, stderr } = await imported([
      'beat',
      '-A',
      'plain_app',
      '--python',
      python,
    ]);
    const timeZone = 'Europe/Berlin';
    const build = { name: 'reports.build', queue: 'reports', priority: 3 };
    const tidy = { name: 'tidy', queue: 'chores', expires: '1m30s' };
    expect(specs).toEqual({
      'First Saturday': {
        crontab: { minute: '0', hour: '22', dayOfMonth: '1-7', dayOfWeek: 'sat' },
        timeZone,
        task: {
          ...build,
          args: [JSON.rawJSON('9223372036854775807'), 'no', '12:30', '1e3', null],
          kwargs: { on: '\u2028' },
        },
      },
      first_saturday: { crontab: { minute: '0,30', hour: '9,10,11' }, timeZone, task: tidy },
      floats: {
        every: '1h30m',
        task: { ...tidy, argsJson: '[1.0, 1180591620717411303424]', kwargsJson: '{"a": null}' },
      },
      mail: {
        solar: { event: 'sunset', latitude: -37.81, longitude: 144.96 },
        task: { name: 'mail.send', queue: 'mail', exchange: 'topics', routingKey: 'mail.daily' },
      },
      options: {
        every: '1m',
        endAt: '2040-01-01T00:00:00+00:00',
        task: { ...build, queue: 'urgent', softTimeLimit: '1s500ms', headers: { tenant: 'a' } },
      },
      configured: { every: '10s', task: { ...build, args: ['configured'] } },
      "tidy('é')": {
        crontab: { minute: '*/5' },
        timeZone,
        task: { ...tidy, args: ['é'], expires: '30s' },
      },
    });
    expect(leftOut).toEqual(['too fast', 'custom', 'lazy', 'object', 'workflow']);
    expect(stderr).toContain('"options": the option countdown is not carried over');
    expect(stderr).toContain('"options": the header "id" is not carried over');
  });

  test.each(
    sample([
      ['db+sqlite://', true],
      ['redis://127.0.0.1:1', false],
    ]),
  )('with the result backend %s, adding backend_cleanup is %s', async (BACKEND, added) => {
    const args = ['beat', '-A', 'plain_app:app', '--python', await beatEnvironment()];
    const cleanup = {
      crontab: { minute: '0', hour: '4' },
      timeZone: 'Europe/Berlin',
      task: { name: 'celery.backend_cleanup', queue: 'general', expires: '12h' },
    };
    const { specs } = await imported(args, { BACKEND });
    expect(specs['celery.backend_cleanup']).toEqual(added ? cleanup : undefined);
  });

  test('reads an app under Django, with the flags for a cut-over', async () => {
    const flags = ['--suspend', '--broker', 'main', '-n', 'shop', '-o', 'json'];
    const args = ['beat', '-A', 'shop', '--python', await beatEnvironment(), ...flags];
    const { specs, objects } = await imported(args);
    const task = { name: 'shop.tasks.restock', queue: 'shop', priority: 2 };
    const common = { broker: 'main', suspend: true, task };
    expect(specs).toEqual({
      nightly: { ...common, crontab: { minute: '30', hour: '2' }, timeZone: 'America/New_York' },
      'from tasks': { ...common, every: '5m' },
    });
    expect(objects[0].metadata).toMatchObject({ name: 'nightly', namespace: 'shop' });
  });

  test('follows django-celery-beat where the app names it, and says what it bypasses', async () => {
    const args = ['beat', '-A', 'database_app', '--python', await beatEnvironment()];
    const env = { SCHEDULER: 'django_celery_beat.schedulers:DatabaseScheduler' };
    const { specs, leftOut, stderr } = await imported(args, env);
    expect(specs).toMatchObject({
      brief: { task: { expires: '20s', headers: { periodic_task_name: 'brief' } } },
      paused: { suspend: true },
      single: { suspend: true },
      later: { startAt: '2090-01-01T00:00:00Z' },
      locked: { startingDeadline: '1m30s' },
    });
    expect(specs.brief).not.toHaveProperty('startingDeadline');
    expect(leftOut).toEqual(['vague']);
    expect(stderr).toContain('"single": it is one_off');
    expect(stderr.match(/"\w+"(?=.*own apply_async)/g)).toEqual(['"locked"']);

    const plain = await imported([...args, '-S', 'celery.beat:PersistentScheduler'], env);
    expect(plain.specs.brief.task).toEqual({ name: 'lend', queue: 'celery', expires: '40s' });
  });

  test('points to import django when the schedules are all in the database', async () => {
    const args = ['import', 'beat', '-A', 'shop', '--python', await beatEnvironment()];
    expect(await offlineCli(args, { env: { ADMIN_ONLY: '1' } })).toMatchObject({
      code: 1,
      stdout: '',
      stderr: expect.stringContaining('import django'),
    });
  });

  test('fails with the cause, and prints no manifest, when the app does not load', async () => {
    const args = ['import', 'beat', '-A', 'absent', '--python'];
    const noApp = await offlineCli([...args, await beatEnvironment()]);
    expect(noApp).toMatchObject({ code: 1, stdout: '' });
    expect(noApp.stderr).toMatch(/No module named 'absent'.*could not load absent/s);
    const noPython = await offlineCli([...args, join(PYTHON_FOLDER, 'absent')]);
    expect(noPython).toMatchObject({ code: 1, stderr: expect.stringContaining('--python') });
  });
});

describe.concurrent('import django', () => {
  const folder = temporaryFolder('dump');
  let dump: string;
  beforeAll(async () => {
    const env = { PYTHONDONTWRITEBYTECODE: '1', PYTHONUTF8: '1' };
    dump = await run([await beatEnvironment(), 'make_dump.py'], { cwd: PYTHON_FOLDER, env });
  });
  afterAll(() => rmSync(folder, { recursive: true }));

  function file(name: string, content: string | Buffer): string[] {
    writeFileSync(join(folder, name), content);
    return ['django', '-f', join(folder, name)];
  }

  test('reads every kind of row in a real dump', async () => {
    const { specs, objects, leftOut, stderr } = await imported(file('plain.json', dump));
    const task = (name: string, more: any = {}) => ({
      name: 'shop.tasks.restock',
      ...more,
      headers: { ...more.headers, periodic_task_name: name },
    });
    expect(specs).toEqual({
      'Café für alle': {
        every: '1h',
        task: task('Café für alle', { args: [JSON.rawJSON('9007199254740993'), 'é'] }),
      },
      rhythm: { every: '1h', startAt: '2020-01-01T09:00:00Z', task: task('rhythm') },
      'first monday': {
        crontab: { minute: '30', hour: '7', dayOfMonth: '1-7', dayOfWeek: 'mon' },
        timeZone: 'Europe/Berlin',
        task: task('first monday', { queue: 'reports', priority: 0, expires: '1m' }),
      },
      sunrise: {
        solar: { event: 'sunrise', latitude: 48.1, longitude: 11.6 },
        startAt: '2090-01-01T09:00:00Z',
        endAt: '2091-01-01T09:00:00Z',
        task: task('sunrise', { kwargsJson: '{"a": 1.0}' }),
      },
      disabled: { every: '1h', suspend: true, task: task('disabled', { headers: { tenant: 7 } }) },
      launch: { at: '2090-01-01T09:00:00Z', task: task('launch') },
      launched: { at: '2020-01-01T09:00:00Z', suspend: true, task: task('launched') },
      once: { at: '2090-01-02T06:30:00Z', task: task('once') },
      'celery.backend_cleanup': {
        crontab: { minute: '0', hour: '4' },
        task: task('celery.backend_cleanup', { name: 'celery.backend_cleanup', expires: '12h' }),
      },
    });
    expect(objects[0].metadata).toMatchObject({
      name: 'cafe-fur-alle',
      annotations: { 'kubernetes.io/description': 'Größe' },
    });
    expect(leftOut).toEqual(['python literals']);
    expect(stderr).toContain("add -A to apply the app's routes");
    expect(await offlineCli(['import', ...file('strict.json', dump), '--strict'])).toMatchObject({
      code: 1,
    });
  });

  test("applies the app's routes, decorators and time zone when it is named", async () => {
    const app = ['-A', 'shop', '--python', await beatEnvironment()];
    const { specs } = await imported([...file('routed.json', dump), ...app]);
    expect(specs.rhythm.task).toMatchObject({ queue: 'shop', priority: 2 });
    expect(specs['first monday'].task).toMatchObject({ queue: 'reports', priority: 0 });
    expect(specs.sunrise.task.kwargsJson).toBe('{"a": 1.0}');
    expect(specs['celery.backend_cleanup'].timeZone).toBe('America/New_York');
  });

  test.runIf(IN_FULL)(
    "uses the app's zone for crontabs and UTC for times, where beat is not zone-aware",
    async () => {
      const naive = file('naive.json', dump.replaceAll('Z"', '"'));
      const app = ['-A', 'shop', '--python', await beatEnvironment()];
      const { specs, stderr } = await imported([...naive, ...app], { UNAWARE: '1' });
      expect(specs['first monday'].timeZone).toBe('America/New_York');
      expect(specs.rhythm.startAt).toBe('2020-01-01T09:00:00Z');
      expect(specs.launch.at).toBe('2090-01-01T09:00:00Z');
      expect(stderr).toContain('the dump lacks "nightly"');
    },
  );

  test.runIf(IN_FULL)('reads a dump that is split by model, as files or as a folder', async () => {
    mkdirSync(join(folder, 'split'));
    const models = Map.groupBy(dump.slice(1, -3).split(/,\n(?=\{)/), (row) => row.split('"')[3]);
    const flags = [...models].flatMap(([model, rows]) =>
      file(`split/${model}.json`, `[${rows.join()}]`).slice(1),
    );
    const { stdout } = await imported(file('whole.json', dump));
    expect((await imported(['django', ...flags])).stdout).toBe(stdout);
    expect((await imported(['django', '-f', join(folder, 'split')])).stdout).toBe(stdout);
  });

  test('reads the dump as Windows writes it, and asks where a code page is ambiguous', async () => {
    const { stdout } = await imported(file('reference.json', dump));
    const windows = `\uFEFF${dump.replaceAll('\n', '\r\n')}`;
    const legacy = file('legacy.json', Buffer.from(dump, 'latin1'));
    for (const args of [
      file('utf16.json', Buffer.from(windows, 'utf16le')),
      [...legacy, '--encoding', 'cp1252'],
    ]) {
      expect((await imported(args)).stdout).toBe(stdout);
    }
    expect(await offlineCli(['import', ...legacy])).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/legacy\.json: line \d+ .* --encoding/),
    });
  });
});
