// The words of a command, as far as they can be told before it runs.
import type { Word, WordPart } from 'unbash';
import { escapeDollars } from './expansion.ts';

// Private-use characters, which a shell's lexer takes for letters.
const OPEN = '\uE000';
const CLOSE = '\uE001';
const BREAK = '\uE002';
const GAP = /\uE000([^\uE001]*)\uE001/g;

/** Stands in a word for text that only the running container has. */
export const UNKNOWN = OPEN + CLOSE;

/** Stands in a word for the value of one of the container's variables. */
export function gapFor(variable: string): string {
  return OPEN + variable + CLOSE;
}

export function isKnown(word: string): boolean {
  return !word.includes(OPEN);
}

export function startsUnknown(word: string): boolean {
  return word.startsWith(OPEN);
}

/** The word as a container's variable would have it, with $(NAME). Undefined if it cannot be. */
export function withReferences(word: string): string | undefined {
  if (word.includes(UNKNOWN)) return undefined;
  return escapeDollars(word).replaceAll(GAP, (_gap, name: string) => `$(${name})`);
}

export interface Scope {
  variable: (name: string) => string;
  /** From $0 on. Undefined once they cannot be told. */
  positional?: string[];
}

/** The arguments that a word becomes: none or several, where it has a variable with no quotes. */
export function fieldsOf(word: Word, scope: Scope): string[] {
  if (!word.parts) return [word.value];
  const text = word.parts.map((part) => textOf(part, scope, false)).join('');
  const isEmptyText = text === '' && /["']/.test(word.text) && !word.text.includes('@');
  return isEmptyText ? [''] : text.split(BREAK).filter((field) => field !== '');
}

/** The right side of an assignment, which is never split. */
export function valueOf(word: Word, scope: Scope): string {
  const text = word.parts?.map((part) => textOf(part, scope, true)).join('') ?? word.value;
  return text.replaceAll(BREAK, ' ');
}

function textOf(part: WordPart, scope: Scope, quoted: boolean): string {
  switch (part.type) {
    case 'Literal':
    case 'SingleQuoted':
    case 'AnsiCQuoted':
      return part.value;
    case 'DoubleQuoted':
      return part.parts.map((child) => textOf(child, scope, true)).join('');
    case 'SimpleExpansion':
      return parameter(part.text.slice(1), scope, quoted);
    case 'ParameterExpansion': {
      const { prefix, index, operation } = part;
      if (prefix || index) return UNKNOWN;
      const value = parameter(part.parameter, scope, quoted);
      if (!operation) return value;
      if (operation.type !== 'Default' || operation.operator.endsWith('+')) return UNKNOWN;
      if (operation.operator.endsWith('?')) return value;
      // The image may set the variable, so its default says nothing.
      return value !== '' && isKnown(value) ? value : UNKNOWN;
    }
    default:
      return UNKNOWN;
  }
}

function parameter(name: string, { variable, positional }: Scope, quoted: boolean): string {
  let value = UNKNOWN;
  if (/^[A-Za-z_]\w*$/.test(name)) value = variable(name);
  else if (positional && name === '@') value = positional.slice(1).join(BREAK);
  else if (positional && /^\d+$/.test(name)) value = positional[Number(name)] ?? '';
  return quoted ? value : value.replaceAll(/[ \t\n]+/g, BREAK);
}
