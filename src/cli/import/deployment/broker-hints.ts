// Where to look for a broker URL that the variables do not give. No value is quoted.
import { suggestedUrl } from './broker-parts.ts';
import { beside } from './inputs.ts';
import type { Store } from './objects.ts';
import { contentsOf } from './environment.ts';
import { notesOf } from './part.ts';
import type { Worker } from './recognise.ts';

export function brokerHints({ environment, workload }: Worker, stores: Store[]): string[] {
  const indirect = environment.names.find((name) => /BROKER_URL_(?:CMD|FILE|SECRET)$/.test(name));
  const unseen = environment.unseen.filter(({ optional }) => !optional);
  const volumes = JSON.stringify(workload.spec.template.spec.volumes ?? []);
  const files = beside(workload, stores)
    .filter(({ metadata }) => volumes.includes(JSON.stringify(metadata.name)))
    .flatMap((store) =>
      [...contentsOf(store)]
        .filter(([, text]) => /^[ \t]*(?:celery_)?broker_url(?:_cmd)? *[=:]/im.test(text))
        .map(([key]) => `${key} in ${store.kind} "${store.metadata.name}" sets it`),
    );
  const url = suggestedUrl(environment);
  const secret = url?.includes('$(PASSWORD)') ? ' --broker-secret PASSWORD=SECRET/KEY' : '';
  const database = url?.endsWith('/DB') ? ", with the app's database number for DB" : '';
  return notesOf(
    indirect && `the app fetches it by way of ${indirect}`,
    ...files,
    ...unseen.map(({ kind, name }) => `${kind} "${name}" may have it, so add that to the input`),
    url && `its variables suggest --broker-url '${url}'${secret}${database}`,
  );
}
