import { hashOf } from '../../json/json.ts';

// So that a name can also be a label's value.
export const LONGEST_NAME = 63;
const SUFFIX_LENGTH = 6;

/**
 * A valid and distinct object name for each of beat's names. Names that would clash get a hash
 * of the original, so they do not depend on the order of the entries.
 */
export function objectNames(originals: string[]): string[] {
  const bySlug = Map.groupBy(originals, slug);
  const needsSuffix = (original: string): boolean => {
    const plain = slug(original);
    if (plain === '' || plain.length > LONGEST_NAME) return true;
    return plain !== original && bySlug.get(plain)?.length !== 1;
  };
  const taken = new Set<string>();
  return originals.map((original) => {
    let name = needsSuffix(original) ? withSuffix(original, 0) : slug(original);
    for (let attempt = 1; taken.has(name); attempt++) name = withSuffix(original, attempt);
    taken.add(name);
    return name;
  });
}

function slug(name: string): string {
  const unaccented = name.normalize('NFKD').replaceAll(/\p{M}/gu, '').toLowerCase();
  return unaccented.match(/[a-z0-9]+/g)?.join('-') ?? '';
}

function withSuffix(original: string, attempt: number): string {
  const stem = slug(original)
    .slice(0, LONGEST_NAME - SUFFIX_LENGTH - 1)
    .replace(/-$/, '');
  return `${stem || 'schedule'}-${hashOf([original, attempt]).slice(0, SUFFIX_LENGTH)}`;
}
