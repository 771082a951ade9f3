import { parseU32 } from "../../text";
import { CommandError, UsageError } from "../errors";

/** bpftool's rule: any beginning of a word stands for the word. */
export function abbreviates(typed: string | undefined, word: string): boolean {
  return typed !== undefined && word.startsWith(typed);
}

export interface WordListener {
  /** Hears of a doubt about what the words mean, now or when what they select is opened. */
  warn(message: string): void;
  /** Hears of a word that bpftool would not accept. */
  leaveBpftool(): void;
}

/** A cursor over the words of a command line, with bpftool's complaints. */
export class Words {
  private position = 0;

  constructor(
    private readonly words: readonly string[],
    readonly listener: WordListener,
  ) {}

  get remaining(): number {
    return this.words.length - this.position;
  }

  peek(ahead = 0): string | undefined {
    return this.words[this.position + ahead];
  }

  /** Whether this word is yet to come. */
  includes(word: string): boolean {
    return this.words.includes(word, this.position);
  }

  /** The next word. If there is none, the command's usage is shown. */
  take(): string {
    const word = this.peek();
    if (word === undefined) throw new UsageError();
    this.position++;
    return word;
  }

  /** Takes the rest, as a cursor of its own to be read later. */
  takeForLater(): Words {
    const later = new Words(this.words, this.listener);
    later.position = this.position;
    this.position = this.words.length;
    return later;
  }

  takeRest(): string[] {
    const rest = this.words.slice(this.position);
    this.position = this.words.length;
    return rest;
  }

  /** Takes the next word as a number; `what` names it in "can't parse x as ID". */
  takeU32(what: string): number {
    const word = this.take();
    const value = parseU32(word);
    if (value === undefined) throw new CommandError(`can't parse ${word} as ${what}`);
    return value;
  }

  /** Takes the next word if it abbreviates one of bpftool's keywords. */
  accept(keyword: string): boolean {
    const matches = abbreviates(this.peek(), keyword);
    if (matches) this.position++;
    return matches;
  }

  /** Takes the next word if it is one of tsbpf's own keywords, which match only in full. */
  acceptExactly(keyword: string): boolean {
    if (this.peek() !== keyword) return false;
    this.listener.leaveBpftool();
    return this.accept(keyword);
  }

  require(count: number, status?: number): void {
    if (this.remaining >= count) return;
    const message = `'${this.peek(-1)}' needs at least ${count} arguments, ${this.remaining} found`;
    throw new CommandError(message, { status });
  }

  requireEnd(): void {
    if (this.remaining > 0) throw new CommandError(`what is '${this.peek()}'?`);
  }
}
