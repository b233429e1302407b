// The programs that a container's command starts, through any `sh -c`. Nothing is run.
import type { V1Container } from '@kubernetes/client-node';
import { forEachChild, parse, type Assignment, type Command, type SyntaxNode } from 'unbash';
import { expand, isVariableName } from './expansion.ts';
import { fieldsOf, gapFor, UNKNOWN, valueOf, type Scope } from './shell-words.ts';

export interface Invocation {
  words: string[];
  /** The variables that the command itself has set by then. */
  assigned: ReadonlyMap<string, string>;
  /** In the background of a loop, so any number may run at once. */
  repeated: boolean;
  /** From a script with an error, or from text that some other program may or may not run. */
  doubtful: boolean;
}

export type Values = (variable: string) => string | undefined;

interface ShellContext {
  depth: number;
  positional?: string[];
  doubtful: boolean;
  inLoop?: boolean;
  repeated?: boolean;
  inFunction?: boolean;
}

// The operator reads every pool's command, so none may cost much.
const LONGEST_TEXT = 65_536;
const MOST_STEPS = 1000;
const DEEPEST_SHELL = 4;

const SHELL = /^(?:ba|da|a|z|k)?sh$/;
const LOOPS = new Set(['For', 'ArithmeticFor', 'While']);
/** They can be given the words of a command, and do not run it. */
const RUNS_NOTHING = new Set(
  `echo printf grep egrep pgrep pkill killall test [ which type logger sed awk cat trap : pip pip3
   mkdir chown touch`.split(/\s+/),
);

export function programName(word = ''): string {
  return word.slice(word.lastIndexOf('/') + 1);
}

/** Empty for a command that is too large to read. */
export function invocationsOf(
  { command, args }: Pick<V1Container, 'command' | 'args'>,
  values: Values,
): Invocation[] {
  const reader = new Reader(values);
  try {
    // A pool's template is not checked, so these can be anything.
    const words = [command, args].flat().filter((word) => typeof word === 'string');
    reader.run(
      words.map((word) => reader.expandAsKubelet(word)),
      { depth: 0, doubtful: false },
    );
    return reader.found;
  } catch (error) {
    if (error instanceof RangeError) return [];
    throw error;
  }
}

class Reader {
  readonly found: Invocation[] = [];
  readonly #values: Values;
  #assigned = new Map<string, string>();
  #steps = 0;
  #characters = 0;

  constructor(values: Values) {
    this.#values = values;
  }

  expandAsKubelet(word: string): string {
    return expand(this.#counted(word), (name) =>
      isVariableName(name) ? this.#counted(this.#values(name) ?? gapFor(name)) : undefined,
    );
  }

  run(words: string[], context: ShellContext): void {
    const program = programName(words[0]);
    if (words.length === 0 || RUNS_NOTHING.has(program)) return;
    this.#step();
    const env = words.findIndex((word) => programName(word) === 'env');
    for (const word of env < 0 ? [] : words.slice(env + 1)) {
      const [, name, value = ''] = /^(\w+)=(.*)$/s.exec(word) ?? [];
      if (name === undefined) break;
      this.#assigned.set(name, value);
    }

    const at = scriptIndex(words);
    if (at !== undefined) {
      this.#script(words[at] ?? '', { ...context, positional: words.slice(at + 1) });
      return;
    }
    const { repeated = false, doubtful } = context;
    this.found.push({ words, assigned: new Map(this.#assigned), repeated, doubtful });
    // An entry point often hands its argument to a shell.
    for (const word of words.filter((text) => /\s/.test(text) && /celery|worker/.test(text))) {
      this.#script(word, { ...context, positional: undefined, doubtful: true });
    }
  }

  #script(text: string, context: ShellContext): void {
    if (context.depth >= DEEPEST_SHELL) return;
    const script = parse(this.#counted(text));
    const doubtful = context.doubtful || (script.errors?.length ?? 0) > 0;
    // `shift` and `set` change the arguments.
    const positional = /\bshift\b|\bset\s+(?:--|[^-+\s])/.test(text)
      ? undefined
      : context.positional;
    this.#visit(script, { ...context, depth: context.depth + 1, doubtful, positional });
  }

  #visit(node: SyntaxNode, context: ShellContext): void {
    const inOrder = (nodes: readonly SyntaxNode[]): void =>
      nodes.forEach((child) => this.#visit(child, context));
    if (node.type === 'Command') return this.#command(node, context);
    if (node.type === 'Script' || node.type === 'CompoundList') return inOrder(node.commands);
    if (node.type === 'Statement' && !node.background) return this.#visit(node.command, context);
    if (node.type === 'AndOr' && node.operators.every((operator) => operator === '&&')) {
      inOrder(node.commands.slice(0, 1));
      return this.#perhaps(() => inOrder(node.commands.slice(1)));
    }
    // What a word substitutes has ended before its command starts.
    if (node.type === 'Word') return;

    if (node.type === 'For') this.#assigned.set(node.name.value, UNKNOWN);
    const inner = {
      ...context,
      inLoop: context.inLoop || LOOPS.has(node.type),
      // A function can be called any number of times.
      repeated:
        context.repeated || ((context.inLoop || context.inFunction) && node.type === 'Statement'),
      ...(node.type === 'Function' && { inFunction: true, positional: undefined }),
    };
    forEachChild(node, (child) => this.#perhaps(() => this.#visit(child, inner)));
  }

  /** For what may not run, or runs in a shell of its own: what it sets is unknown afterwards. */
  #perhaps(visit: () => void): void {
    const before = new Map(this.#assigned);
    visit();
    for (const [name, value] of this.#assigned) {
      if (before.get(name) !== value) this.#assigned.set(name, UNKNOWN);
    }
  }

  #command({ name, prefix, args }: Command, context: ShellContext): void {
    const scope: Scope = {
      positional: context.positional?.map((word) => this.#counted(word)),
      variable: (variable) =>
        context.inFunction
          ? UNKNOWN
          : this.#counted(
              this.#assigned.get(variable) ?? this.#values(variable) ?? gapFor(variable),
            ),
    };
    const assign = ({ name: variable, value, append }: Assignment): void => {
      this.#step();
      const isPlain = value.type === 'Word' && !append;
      this.#assigned.set(variable, isPlain ? valueOf(value, scope) : UNKNOWN);
    };
    const words = [name, ...args].flatMap((word) =>
      word?.type === 'Word' ? fieldsOf(word, scope) : [],
    );
    args.filter((word) => word.type === 'Assignment').forEach(assign);
    if (words[0] === 'read' || words[0] === 'unset') {
      for (const variable of words.slice(1, MOST_STEPS)) this.#assigned.set(variable, UNKNOWN);
    }

    // An assignment before a command is for that command alone.
    const before = new Map(this.#assigned);
    prefix.filter((word) => word.type === 'Assignment').forEach(assign);
    if (!name) return;
    this.run(words, context);
    this.#assigned = before;
  }

  #step(): void {
    if (++this.#steps > MOST_STEPS) throw new RangeError('too many commands');
  }

  #counted(text: string): string {
    this.#characters += text.length;
    if (this.#characters > DEEPEST_SHELL * LONGEST_TEXT) throw new RangeError('too much text');
    return text;
  }
}

/** Where the script is in `sh -ec SCRIPT`, `tini -- bash -c SCRIPT` or `su app -c SCRIPT`. */
function scriptIndex(words: string[]): number | undefined {
  const shell = words.findIndex((word) => SHELL.test(programName(word)));
  const isSu = words.some((word) => /^(?:su|runuser)$/.test(programName(word)));
  const flag = words.indexOf('-c');
  // With -c first, the image's entry point is the shell.
  if (flag === 0 || (isSu && flag > 0 && /\s/.test(words[flag + 1] ?? ''))) return flag + 1;
  if (shell < 0) return undefined;

  let hasScript = false;
  for (let index = shell + 1; index < words.length; index++) {
    const word = words[index] ?? '';
    if (!/^[-+][-\w]*$/.test(word)) return hasScript ? index : undefined;
    if (word.startsWith('--')) continue;
    hasScript ||= word.includes('c');
    // As in -euo pipefail.
    if (/o/i.test(word)) index++;
  }
  return undefined;
}
