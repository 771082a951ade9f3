import type { Host } from "../host";
import type { Snapshot } from "../machine";
import type { Arguments, Parsed } from "./grammar/argument";
import type { Options } from "./grammar/options";
import type { Output } from "./output/output";
import type { Signals } from "./signals";

/** Everything that a command may touch beyond its arguments. */
export interface Context {
  readonly host: Host;
  readonly out: Output;
  readonly options: Options;
  readonly signals: Signals;
  /** `tsbpf`, or `bpftool` when run through a link of that name. */
  readonly programName: string;
  /** Those that can be run: the one of the running bundle, or in a batch all of them. */
  readonly commands: Commands;
  /** For their syntax alone, since they may come from another bundle, with classes of its own. */
  everyCommand(): Commands;
}

export interface Command<A extends Arguments = Arguments> {
  /** One line, without a full stop. */
  readonly summary: string;
  /** More for the man page. A blank line separates paragraphs. */
  readonly description?: string;
  /** A line that shows a usual use, without the program's name. */
  readonly example: string;
  /** Read in this order. Words left over are ignored as in bpftool, with a warning, unless an argument objects. */
  readonly args: A;
  /** What runs in its place under `-L` or `-S`, with words of its own. */
  readonly withLoader?: Command;
  /** Takes its place under `--from`. Like `withLoader`, it is added in commands/variants.ts. */
  readonly withSnapshot?: Command;
  run(args: Parsed<A>, context: Context): void | Promise<void>;
  /** Takes the place of `run` under `--from`. A command without it refuses that option. */
  fromSnapshot?(args: Parsed<A>, context: Context, snapshot: Snapshot): void | Promise<void>;
}

export function command<A extends Arguments>(declaration: Command<A>): Command<A> {
  return declaration;
}

/** By their words: `prog show`, `top`. */
export type Commands = Readonly<Record<string, Command>>;
