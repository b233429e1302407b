import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { deployFiles } from '../chart.ts';
import { ROOT } from '../paths.ts';
import { main } from './command.ts';

await main(async () => {
  for (const [path, text] of await deployFiles()) writeFileSync(join(ROOT, path), text);
});
