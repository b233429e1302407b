import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../../../rig/paths.ts';
import { freshPgmq } from '../../support/brokers/postgres.ts';

/** A database with the function that the manual gives, without which Celery cannot broadcast. */
export async function withBroadcasts() {
  const database = await freshPgmq();
  const page = readFileSync(join(ROOT, 'docs/postgresql.md'), 'utf8');
  await database.sql(/```sql\n(.*?)```/s.exec(page)![1]!);
  return database;
}
