import { FormatError } from "../../../base";

/** bpftool's limits, for one line and for a command with its continuation lines alike. */
export const LONGEST_COMMAND = 65533;
export const MAX_WORDS = 4095;

export interface ScriptCommand {
  readonly words: readonly string[];
  /** The line on which it starts, from 1. */
  readonly line: number;
}

const BLANK = /[ \t\r]/;
const BARE_CR = /\r[^\r]/;
const WORDS = /[^ \t\r]+/g;
/** Plain words, and words in single quotes, as JSON is given. */
const SIMPLY_QUOTED = /^[^"'#\\\0\ufffd]*(?:(?<=[ \t])'[^'\0\ufffd]*'[^"'#\\\0\ufffd]*)+$/;
const QUOTED_WORDS = /'[^']*'|[^ \t\r']+/g;
/** What makes a line more than words between blanks. */
const SPECIAL = /["'#\\\0\ufffd]/;

/**
 * The commands of a batch file. No line is asked for before the command ahead of it has been used.
 * Errors count commands from 0, as bpftool's do.
 */
export function* parseScript(lines: Iterable<string>): Generator<ScriptCommand> {
  let number = 0;
  let line = 0;
  let continued: { splitter: WordSplitter; line: number } | undefined;
  for (const text of lines) {
    line++;
    // To bpftool such a file is one line, and if that starts with a comment, nothing runs.
    if (BARE_CR.test(text)) {
      throw new FormatError(`line ${line} has a bare CR; lines must end in LF or CRLF`);
    }
    let command: ScriptCommand;
    if (
      !continued &&
      text.length <= LONGEST_COMMAND &&
      text.includes("'") &&
      SIMPLY_QUOTED.test(text)
    ) {
      command = {
        words: (text.match(QUOTED_WORDS) ?? []).map((it) => (it[0] === "'" ? it.slice(1, -1) : it)),
        line,
      };
    } else if (continued || SPECIAL.test(text)) {
      continued ??= { splitter: new WordSplitter(number), line };
      const words = continued.splitter.add(text);
      if (!words) continue;
      command = { words, line: continued.line };
      continued = undefined;
    } else {
      command = { words: text.match(WORDS) ?? [], line };
    }
    if (command.words.length > MAX_WORDS) {
      throw new FormatError(`too many arguments to command ${number}`);
    }
    if (command.words.length === 0) continue;
    yield command;
    number++;
  }
  if (continued) throw new FormatError(`missing continuation line on command ${number}`);
}

/** Splits one command. A quote counts only at the start of a word, and nothing is escaped. */
class WordSplitter {
  private readonly words: string[] = [];
  private word: string | undefined;
  private quote: string | undefined;
  private length = 0;

  constructor(private readonly number: number) {}

  /** Gives the words, or undefined if the command goes on in the next line. */
  add(line: string): string[] | undefined {
    const continues = line.endsWith("\\");
    for (const char of continues ? line.slice(0, -1) : line) {
      if (char === "#" && !this.quote) return this.finish();
      this.addCharacter(char);
    }
    return continues ? undefined : this.finish();
  }

  private addCharacter(char: string): void {
    if (++this.length > LONGEST_COMMAND)
      throw new FormatError(`command ${this.number} is too long`);
    // Either would silently name another file than the one meant.
    if (char === "\0" || char === "\ufffd") {
      throw new FormatError(`command ${this.number} is not UTF-8 or UTF-16 text`);
    }
    if (this.quote ? char === this.quote : BLANK.test(char)) {
      this.endWord();
    } else if (this.word === undefined && (char === '"' || char === "'")) {
      this.quote = char;
      this.word = "";
    } else {
      this.word = (this.word ?? "") + char;
    }
  }

  private endWord(): void {
    if (this.word !== undefined) this.words.push(this.word);
    this.word = this.quote = undefined;
  }

  private finish(): string[] {
    if (this.quote) throw new FormatError(`unterminated quoted string in command ${this.number}`);
    this.endWord();
    return this.words;
  }
}

/** Where a failed command stands, with a likely cause that its author cannot see. */
export function placeOf({ words, line }: ScriptCommand): string {
  const hidden = /[^\P{C}\t]|[^\P{Z} ]/u.exec(words.join(" "))?.[0].codePointAt(0);
  const digits = hidden?.toString(16).toUpperCase().padStart(4, "0");
  return `line ${line}${digits ? `, which holds the invisible character U+${digits}` : ""}`;
}
