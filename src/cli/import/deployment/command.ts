import { Command, InvalidArgumentError, Option } from 'commander';
import { readManifests } from '../../manifests.ts';
import { collect, filesOption, objectName, outputOption } from '../../options.ts';
import { formatManifests } from '../../print-manifests.ts';
import type { SecretVariable } from './broker.ts';
import { convertWorkloads, type ConvertOptions } from './convert.ts';
import { readInputs } from './inputs.ts';

interface Flags extends ConvertOptions {
  filename: string[];
  output: string;
}

export function importDeploymentCommand(): Command {
  return new Command('deployment')
    .description(
      'turn Celery Deployments and StatefulSets, with their KEDA ScaledObjects or HPAs, into pools',
    )
    .addOption(filesOption())
    .option('--follow', "follow each workload's pod template, as for a chart's, and copy none")
    .option<string[] | undefined>(
      '--workload <name>',
      'take only this workload, even if a script starts its worker; repeatable',
      collect,
    )
    .option('--container <name>', "the worker's container in each workload")
    .option('--broker <name>', 'use this CeleryBroker, and write none')
    .addOption(
      new Option(
        '--broker-url <url>',
        "the URL that the app works out; $(NAME) is the worker's variable of that name",
      ).conflicts('broker'),
    )
    .addOption(
      new Option(
        '--broker-secret <name=secret/key>',
        'one more variable for --broker-url; repeatable',
      ).argParser(secretVariables),
    )
    .addOption(
      new Option('--broker-name <name>', 'name the CeleryBroker so, and not after its address')
        .argParser(objectName)
        .conflicts('broker'),
    )
    .option(
      '--suffix <text>',
      "add this to each pool's name, to run it beside its Deployment; -pool with --follow",
    )
    .addOption(outputOption('yaml', 'json'))
    .action(async (flags: Flags) => {
      if (flags.brokerSecret && flags.brokerUrl === undefined) {
        throw new Error('--broker-secret gives a variable to --broker-url; add that');
      }
      const inputs = readInputs(await readManifests(flags.filename));
      if (inputs.workloadCount === 0) {
        const problem = `${flags.filename.join(', ')}: found no Deployment or StatefulSet`;
        throw new Error([problem, ...inputs.lines].join('\n'));
      }
      const { manifests, lines, pools, total } = convertWorkloads(inputs, flags);
      const hasOthers = inputs.workloads.some(({ kind }) => kind !== 'Deployment');
      const summary = `Imported ${pools} of ${total} ${hasOthers ? 'workloads' : 'Deployments'}`;
      process.stdout.write(formatManifests(manifests, flags.output));
      console.error([...lines, summary].join('\n'));
      if (pools === 0 || (flags.workload && pools < total)) process.exitCode = 1;
    });
}

function secretVariables(text: string, before: SecretVariable[] = []): SecretVariable[] {
  const [, variable, name, key] = /^(\w+)=([-.a-z0-9]+)\/([-.\w]+)$/.exec(text) ?? [];
  if (variable && name && key) return [...before, { variable, name, key }];
  throw new InvalidArgumentError('Give NAME=SECRET/KEY, such as PASSWORD=redis/redis-password.');
}
