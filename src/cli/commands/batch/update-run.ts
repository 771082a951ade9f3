import { unlessRefused } from "../../../base";
import { type BpfMap, type MapUpdater, preparedUpdate } from "../../../map";
import { Resources } from "../../../sys";
import type { Context } from "../../command";
import { Words } from "../../grammar/words";
import { EntryParser } from "../map/entry-arguments";
import { patchOrWarn } from "../map/entry-commands";
import { mapSelector } from "../map/selector";

/** `map update id 7` */
const HEAD_WORDS = 4;

/**
 * A fast path for `map update` lines that follow one another and name the same map, which it
 * opens once. It reports no error: a line that it cannot do is left to the ordinary command.
 */
export class UpdateRun implements Disposable {
  private readonly resources = new Resources();
  private readonly update: MapUpdater;
  private readonly parser: EntryParser;

  /** Undefined unless `line` updates a map of plain data that can be opened. */
  static startingAt(line: readonly string[], context: Context): UpdateRun | undefined {
    using resources = new Resources();
    const head = line.slice(0, HEAD_WORDS);
    const map = resources.add(
      unlessRefused(() =>
        mapSelector("write")
          .parse(new Words(head.slice(2), context.out))
          .openOne(),
      ),
    );
    if (map?.traits.values !== "data") return undefined;
    const run = new UpdateRun(head, map, context);
    run.resources.add(resources.move());
    return run;
  }

  private constructor(
    private readonly head: readonly string[],
    private readonly map: BpfMap,
    private readonly context: Context,
  ) {
    this.update = preparedUpdate(map);
    this.parser = new EntryParser(map, new Words([], context.out), context);
  }

  continuesWith(line: readonly string[]): boolean {
    return this.head.every((word, index) => line[index] === word);
  }

  /** False if the line has changed nothing, because it is wrong or the kernel refused it. */
  apply(line: readonly string[]): boolean {
    const { parser } = this;
    parser.startOver(new Words(line.slice(HEAD_WORDS), this.context.out));
    const done = unlessRefused(() => {
      const { key, value, mode } = parser.update(this.resources);
      if (!Buffer.isBuffer(value)) patchOrWarn(this.map, key, value, mode, this.context);
      else if (mode) this.map.update(key, value, mode);
      else return this.update(key, value);
      return true;
    });
    return done === true;
  }

  [Symbol.dispose](): void {
    this.resources[Symbol.dispose]();
  }
}
