import { resolve } from 'node:path';
import { writeArchive } from '../images/archive.ts';
import { operatorImage } from '../images/catalog.ts';
import { CALLER_FOLDER, main } from './command.ts';

await main(async () => {
  const [file, ...rest] = process.argv.slice(2);
  if (!file || file.startsWith('-') || rest.length > 0) {
    console.error(
      "Usage: npm run -s image -- FILE\nWrites the operator's image as a docker-archive.",
    );
    return 2;
  }
  const image = await operatorImage();
  await writeArchive(image, resolve(CALLER_FOLDER, file));
  console.error(`Wrote ${image.tag} to ${file}`);
  return 0;
});
