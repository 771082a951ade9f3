import { constants, existsSync, writeSync } from "node:fs";
import { resolve } from "node:path";
import { ifPossible, TsbpfError } from "../../base/errors";
import { readTextIfPossible } from "../../file/input";
import { Fd } from "../../sys/fd";
import { fileCall } from "../../sys/syscall";

export type ProbeSource = "kprobe" | "uprobe";

export interface Probe {
  /** A kernel function, or the path of a file. */
  readonly name: string;
  readonly offset?: number | undefined;
  readonly onReturn?: boolean | undefined;
  readonly cookie?: bigint | undefined;
  readonly pid?: number | undefined;
  readonly semaphoreOffset?: number | undefined;
}

/** A probe as kernels before 4.17 define one: a line in tracefs, which stays until it is removed. */
export class TracefsProbe implements Disposable {
  /** Of the tracepoint that it is. */
  readonly id: number;
  private readonly list: string;
  private readonly event: string;

  constructor(tracefs: string, source: ProbeSource, { name, offset = 0, onReturn }: Probe) {
    this.list = `${tracefs}/${source}_events`;
    if (!existsSync(this.list)) {
      throw new TsbpfError(`this kernel was built without CONFIG_${source.toUpperCase()}_EVENTS`);
    }
    // The name may come from an object, and must not add words or lines of its own.
    if (/[\s#]/.test(name)) throw new TsbpfError(`tracefs cannot take the name '${name}'`);
    this.event = `${source}s/tsbpf_${process.pid}_${Math.random().toString(36).slice(2)}`;
    const place = `${source === "uprobe" ? `${resolve(name)}:` : `${name}+`}0x${offset.toString(16)}`;
    this.append(`${onReturn ? "r" : "p"}:${this.event} ${place}`);
    this.id = Number(readTextIfPossible(`${tracefs}/events/${this.event}/id`) ?? 0);
  }

  [Symbol.dispose](): void {
    ifPossible(() => this.append(`-:${this.event}`));
  }

  private append(line: string): void {
    using file = Fd.open(this.list, constants.O_WRONLY | constants.O_APPEND);
    fileCall(`write ${this.list}`, () => writeSync(file.number, `${line}\n`));
  }
}
