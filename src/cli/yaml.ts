// The YAML library sets almost no limits. All of these lie well above what Kubernetes would store.
import {
  Composer,
  isCollection,
  isMap,
  isScalar,
  Lexer,
  LineCounter,
  Parser,
  visit,
  type CST,
  type Document,
  type Node,
} from 'yaml';
import { isObject } from '../json/json.ts';
import { MOST_NESTING, TOO_DEEP } from '../json/nesting.ts';
import { pasteProblem } from './pasted.ts';
import { RENDER_FIRST, templateLine } from './templates.ts';
import { asKubectlReads } from './yaml-scalars.ts';

const MIB = 1024 * 1024;
const MOST_LINES = 1_000_000;
const MOST_DOCUMENTS = 50_000;
/** The parser needs about 300 bytes a token. */
const MOST_TOKENS_PER_DOCUMENT = 1_000_000;
const LONGEST_VALUE = 2 * MIB;
/** Converting a number takes more than linear time. */
const MOST_DIGITS = 4096;
const MOST_ALIASES = 1000;
/** In characters, of which each value counts as a few more. No file reaches it without aliases. */
const LARGEST_EXPANSION = 64 * MIB;
const COST_OF_A_VALUE = 8;

/** Reads YAML or JSON as kubectl does. Integers beyond 2^53 become raw JSON, digit for digit. */
export function* readYaml(text: string): Generator<{ value: unknown; line: number }> {
  if (text.split('\n', MOST_LINES + 1).length > MOST_LINES) {
    throw new Error(`it has more than ${MOST_LINES} lines; split it`);
  }
  const lines = new LineCounter();
  const composer = new Composer({
    version: '1.1',
    // Named, so that a %YAML 1.2 line does not change it. kubectl takes no notice of one either.
    schema: 'yaml-1.1',
    customTags: asKubectlReads,
    // The library's own check compares each key with every other.
    uniqueKeys: false,
  });
  const budget = { left: LARGEST_EXPANSION };
  let documents = 0;
  for (const document of composer.compose(boundedTokens(text, lines))) {
    if (++documents > MOST_DOCUMENTS) {
      throw new Error(`it has more than ${MOST_DOCUMENTS} documents; split it`);
    }
    const [error] = document.errors;
    if (error) throw syntaxError(text, lines.linePos(error.pos[0]).line, error.message);
    checkKeys(document, lines);
    const { line } = lines.linePos(document.contents?.range[0] ?? 0);
    yield { value: toJson(document.toJS({ maxAliasCount: MOST_ALIASES }), budget), line };
  }
}

function syntaxError(text: string, line: number, problem: string): Error {
  const action = templateLine(text, line);
  if (action) return new Error(`line ${action}: ${RENDER_FIRST}`);
  return new Error(pasteProblem(text) ?? `line ${line}: ${problem}`);
}

function* boundedTokens(text: string, lines: LineCounter): Generator<CST.Token> {
  const parser = new Parser(lines.addNewLine);
  const refusal = (problem: string): Error =>
    new Error(`line ${lines.linePos(parser.offset).line}: ${problem}`);
  lines.addNewLine(0);
  let tokens = 0;
  for (const lexeme of new Lexer().lex(text)) {
    if (lexeme.length > LONGEST_VALUE) {
      throw refusal(`a value is longer than ${LONGEST_VALUE / MIB} MiB; shorten it`);
    }
    if (
      lexeme.length > MOST_DIGITS &&
      /^[-+]?(?:0[xbo][\da-f]+|\d+)$/i.test(lexeme.replaceAll('_', ''))
    ) {
      throw refusal(`a number has over ${MOST_DIGITS} digits; shorten it`);
    }
    for (const token of parser.next(lexeme)) {
      tokens = 0;
      yield token;
    }
    if (parser.stack.length > MOST_NESTING) throw refusal(TOO_DEEP);
    if (++tokens > MOST_TOKENS_PER_DOCUMENT) {
      throw refusal('this document is too large; split it with ---');
    }
  }
  yield* parser.end();
}

function checkKeys(document: Document, lines: LineCounter): void {
  const refusal = (node: Node, problem: string): Error =>
    new Error(`line ${lines.linePos(node.range?.[0] ?? 0).line}: ${problem}`);
  visit(document, {
    Map(_key, map) {
      const seen = new Map<unknown, unknown>();
      for (const { key, value } of map.items) {
        // To YAML, {{ name }} is a map whose key is a map.
        if (isMap(key) && map.flow) throw refusal(key, RENDER_FIRST);
        if (isCollection(key)) throw refusal(key, 'a key must be text; put it in quotes');
        if (!isScalar(key)) continue;
        // Charts often repeat a label. With the same value, nothing is in doubt.
        const content = isScalar(value) ? value.value : key;
        if (seen.has(key.value) && seen.get(key.value) !== content) {
          throw refusal(key, 'the keys of a map must be unique; remove one of the two');
        }
        seen.set(key.value, content);
      }
    },
  });
}

/** Spells out each alias, which may make a value huge, or contain itself. */
function toJson(value: unknown, budget: { left: number }, depth = 0): unknown {
  if (depth > MOST_NESTING) throw new Error(TOO_DEEP);
  budget.left -= COST_OF_A_VALUE + (typeof value === 'string' ? value.length : 0);
  if (budget.left < 0) {
    throw new Error(`its aliases expand to more than ${LARGEST_EXPANSION / MIB} MiB; use fewer`);
  }
  if (typeof value === 'bigint') {
    return Number.isSafeInteger(Number(value)) ? Number(value) : JSON.rawJSON(String(value));
  }
  const convert = (child: unknown): unknown => toJson(child, budget, depth + 1);
  if (Array.isArray(value)) return value.map(convert);
  if (!isObject(value)) return value;
  return Object.fromEntries(Object.entries(value).map((pair) => pair.map(convert)));
}
