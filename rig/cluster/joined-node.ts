// Runs inside a further node's namespaces, and stays. Its arguments are its number and an archive.
import { run } from '../processes.ts';
import { waitFor } from '../wait.ts';
import { JOINED_NODE_KEY, nodeLayout } from './layout.ts';
import { ctr } from './load-image.ts';
import { Machine } from './machine.ts';

const [number, images = ''] = process.argv.slice(2);
const node = nodeLayout(Number(number));
const machine = new Machine(node);

await machine.prepare();
console.log('waiting for a cable');
await waitFor('the cable', () => run(['ip', 'link', 'show', 'eth0']));
await machine.plugIn('eth0');
await machine.startContainerd();
await run([...ctr(node), 'images', 'import', images]);
machine.startKubelet(
  `--register-with-taints=${JOINED_NODE_KEY}=true:NoSchedule`,
  `--node-labels=${JOINED_NODE_KEY}=true`,
);
