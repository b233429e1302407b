// Kubernetes' rules for $(NAME) in a container's command and in the values of its variables.

type Rewrite = (written: string, name: string | undefined) => string;

/** A name that has no value stays as it is written, and $$ is one $. */
export function expand(text: string, valueOf: (name: string) => string | undefined): string {
  return rewrite(text, (written, name) => (name === undefined ? '$' : (valueOf(name) ?? written)));
}

/** The text as it must be written to arrive unchanged. */
export function escapeDollars(text: string): string {
  return text.replaceAll('$', () => '$$');
}

/** Anything else in the brackets is a shell's command, or a piece of a password. */
export function isVariableName(name: string): boolean {
  return /^[A-Za-z_][-.\w]*$/.test(name);
}

export function referencesIn(text: string): string[] {
  const names = new Set<string>();
  rewrite(text, (written, name) => {
    if (name !== undefined) names.add(name);
    return written;
  });
  return [...names];
}

/** The result expands as the text did, once the variables have their new names. */
export function renameReferences(text: string, rename: (name: string) => string): string {
  return rewrite(text, (written, name) => (name === undefined ? written : `$(${rename(name)})`));
}

/** `name` is undefined for a $$. */
function rewrite(text: string, replace: Rewrite): string {
  // No reference begins after the last bracket, and looking for one there would be quadratic.
  const end = text.lastIndexOf(')') + 1;
  return (
    text.slice(0, end).replaceAll(/\$\$|\$\(([^)]*)\)/g, replace) +
    text.slice(end).replaceAll('$$', (written) => replace(written, undefined))
  );
}
