const DOTTED_NAME = /^[A-Za-z_]\w*(?:\.[A-Za-z_]\w*)*$/;
const LONGEST = 120;

/** The only kind of a pod's own text that a warning repeats. */
export function isPythonName(text: string): boolean {
  return text.length <= LONGEST && DOTTED_NAME.test(text);
}
