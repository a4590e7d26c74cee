import { fileURLToPath } from 'node:url';
import { inspect } from 'node:util';

/** The folder of our own code, as a stack names it: by its URL, or by its path. */
const OWN_URL = new URL('../../', import.meta.url);
const OWN_CODE: readonly string[] = [OWN_URL.href, fileURLToPath(OWN_URL)];
const FRAME = /^\s*at (?:async )?(?:.*? \()?(.+:\d+:\d+)\)?$/;
const LONGEST_TEXT = 40;
const ONE_LINE = { depth: -1, maxStringLength: 200, breakLength: Number.POSITIVE_INFINITY };

/** One call that the user's code has made. It is put into words only if it is asked about. */
export class Call {
  /** As the user wrote it, such as `boot.stage`. */
  readonly name: string;
  readonly #args: readonly unknown[];
  /** The call that gave the object on which this one was made. */
  readonly #on?: Call;
  readonly #trace: { stack?: string } = {};

  /** `entry` is the function that the user's code called. */
  constructor(name: string, args: readonly unknown[], entry: () => unknown, on?: Call) {
    this.name = name;
    this.#args = args;
    this.#on = on;
    Error.captureStackTrace(this.#trace, entry);
  }

  /** Such as `open('/log', 'a').write(<512 bytes>)`. */
  get text(): string {
    return `${this.#on ? `${this.#on.text}.` : ''}${this.name}(${this.#args.map(showArgument).join(', ')})`;
  }

  /** `FILE:LINE:COLUMN` in the user's source, or else the place of the call that this one was made on. */
  get place(): string | undefined {
    const place = this.#frames.find((at) => !isOurs(at));
    return place?.replace(/^file:.*(?=:\d+:\d+$)/, (url) => fileURLToPath(url)) ?? this.#on?.place;
  }

  get isMadeByLogfs(): boolean {
    return this.#frames.slice(0, 1).every(isOurs);
  }

  /** The places on the stack, innermost first, without Node's own. */
  get #frames(): string[] {
    const places = String(this.#trace.stack)
      .split('\n')
      .flatMap((line) => FRAME.exec(line)?.[1] ?? []);
    return places.filter((at) => !at.startsWith('node:'));
  }
}

function isOurs(place: string): boolean {
  return OWN_CODE.some((folder) => place.startsWith(folder));
}

/** Content is cut short, and a path is not. */
function show(value: unknown): string {
  if (ArrayBuffer.isView(value)) return `<${value.byteLength} bytes>`;
  if (typeof value === 'string' && !value.startsWith('/') && value.length > LONGEST_TEXT)
    return `${inspect(value.slice(0, LONGEST_TEXT), ONE_LINE)}...`;
  if (typeof value === 'object' && value && (Symbol.iterator in value || Symbol.asyncIterator in value))
    return '<iterable>';
  return inspect(value, ONE_LINE);
}

/** An object's members are shown, such as the images of a release, but not theirs. */
function showArgument(value: unknown): string {
  if (typeof value !== 'object' || !value || Object.getPrototypeOf(value) !== Object.prototype)
    return show(value);
  const members = Object.entries(value).map(([key, member]) => `${key}: ${show(member)}`);
  return `{ ${members.join(', ')} }`;
}
