import { OPERATOR_NAME } from '../../api/names.ts';
import type { Metadata } from '../../kube/types.ts';

type FieldSet = { [field: string]: FieldSet | undefined };

/** Stakater Reloader rolls a Deployment by setting such a variable, unless told otherwise. */
export const RELOADER_PREFIX = 'STAKATER_';

/** Restarts and reloaders work through these. The size is put back by scaling. */
const ALLOWED = [
  /^spec\.replicas$/,
  /^spec\.template\.metadata(\.annotations(\.|$)|$)/,
  new RegExp(`^spec\\.template\\.spec\\.containers\\[[^\\]]*\\]\\.env(\\[${RELOADER_PREFIX}|$)`),
];

const MOST_EDITS = 5;

/** The first few fields of the spec that someone else has set, as "FIELD by MANAGER". No values. */
export function foreignEdits({ managedFields = [] }: Metadata): string[] {
  return managedFields
    .filter(({ manager }) => manager !== OPERATOR_NAME)
    .flatMap(({ manager, fieldsV1 }) => {
      const spec = (fieldsV1 as FieldSet | undefined)?.['f:spec'];
      return [...(spec ? pathsIn(spec, 'spec') : [])]
        .filter((path) => !ALLOWED.some((pattern) => pattern.test(path)))
        .map((path) => `${path} by ${manager}`);
    })
    .slice(0, MOST_EDITS);
}

function* pathsIn(fields: FieldSet, path: string): Generator<string> {
  const children = Object.entries(fields).filter(([name]) => name !== '.');
  // An item of a list that was added whole is one edit.
  if (children.length === 0 || (path.endsWith(']') && '.' in fields)) return yield path;
  for (const [name, child = {}] of children) yield* pathsIn(child, path + step(name));
}

/** "f:" names a field. "k:", "v:" and "i:" name an item by its keys, its value or its index. */
function step(name: string): string {
  const text = name.slice(2);
  if (name.startsWith('f:')) return `.${text}`;
  return name.startsWith('k:') ? `[${Object.values(JSON.parse(text) as object).join()}]` : '[]';
}
