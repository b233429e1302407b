#!/usr/bin/env node
import { Command } from 'commander';
import manifest from '../../package.json' with { type: 'json' };
import { messageOf } from '../support/errors.ts';
import { backfillCommand } from './backfill.ts';
import { importCommand } from './import/command.ts';
import { nextCommand } from './next.ts';
import { runCommand } from './run/command.ts';
import { statusCommand } from './status/command.ts';
import { promoteCommand, rollbackCommand } from './release.ts';
import { replayCommand } from './replay.ts';
import { triggerCommand } from './trigger.ts';
import { validateCommand } from './validate/command.ts';

const program = new Command('celery-operator')
  .description('Scales, drains and schedules Celery workers on Kubernetes.')
  .version(manifest.version)
  .addCommand(runCommand())
  .addCommand(statusCommand())
  .addCommand(validateCommand())
  .addCommand(nextCommand())
  .addCommand(triggerCommand())
  .addCommand(replayCommand())
  .addCommand(promoteCommand())
  .addCommand(rollbackCommand())
  .addCommand(backfillCommand())
  .addCommand(importCommand());

// A reader that has seen enough, such as head, is no error.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error;
  process.exit();
});

try {
  await program.parseAsync();
} catch (error) {
  console.error(`error: ${messageOf(error)}`);
  process.exitCode = 1;
}
