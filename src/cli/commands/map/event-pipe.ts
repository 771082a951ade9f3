import { chooseRecordType } from "../../../trace";
import { BPF_MAP_TYPE_PERF_EVENT_ARRAY, BPF_MAP_TYPE_RINGBUF } from "../../../uapi";
import { command } from "../../command";
import { CommandError } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { guarded, keywords, ownKeyword, u32, word } from "../../grammar/combinators";
import { limitKeywords } from "../shared/follow";
import { AS, notAKeyword, TYPE_FILE, WHERE } from "../shared/reading-arguments";
import { pipePerfBuffer, pipeRingBuffer } from "./event-streams";
import { EventPrinter } from "./event-view";
import { mapSelector } from "./selector";
import { printsMembers } from "./view-arguments";

/** bpftool does not know a keyword that has no value after it. */
function following<T>(argument: Argument<T>): Argument<T> {
  return guarded(argument, (words) => {
    if (words.remaining === 0) throw new CommandError(`what is '${words.peek(-1)}'?`);
  });
}

export default command({
  summary: "Print the records of a perf event array or a ring buffer as they come",
  description: `It runs until it is interrupted, and then completes its JSON. It takes the records away
from any other reader. A ring buffer starts with the records that are already waiting, and
keeps each until it has been written. A perf event
array reports the samples that were lost.`,
  example: "map event_pipe name events type event count 10",
  args: {
    map: mapSelector("write"),
    settings: keywords(
      {
        cpu: {
          value: following(u32("N", "CPU ID")),
          description: "Read only this CPU's perf samples.",
        },
        index: {
          value: following(u32("M", "index")),
          description: "The array's index for that CPU.",
        },
        type: ownKeyword(
          following(word("NAME")),
          "Decode records as this type, from the BTF of the programs that use the map.",
        ),
        ...limitKeywords("records"),
        types: TYPE_FILE,
        where: WHERE,
        as: AS,
      },
      notAKeyword,
    ),
  },
  async run(
    { map: selector, settings: { cpu, index, type, types, where, as, ...limits } },
    context,
  ) {
    using map = selector.openOne();
    const isRing = map.info().type === BPF_MAP_TYPE_RINGBUF;
    if (!isRing && map.info().type !== BPF_MAP_TYPE_PERF_EVENT_ARRAY) {
      throw new CommandError("map is not a perf event array");
    }
    const slot = cpu !== undefined && index !== undefined ? { cpu, index } : undefined;
    if ((cpu ?? index) !== undefined) {
      if (isRing)
        throw new CommandError("a ring buffer is shared by all CPUs, so it has no cpu or index");
      if (!slot) throw new CommandError("cpu and index must be specified together");
    }
    const isNeeded = where !== undefined || as.length > 0 || printsMembers(context);
    const recordType = chooseRecordType(map, {
      type,
      types,
      isNeeded,
      onWarning: context.out.warn,
    });
    const printer = new EventPrinter(
      recordType,
      { where, as: Object.fromEntries(as) },
      !isRing,
      context,
    );
    context.signals.postpone();
    if (isRing) await pipeRingBuffer(map, printer, limits, context);
    else await pipePerfBuffer(map, slot, printer, limits, context);
    printer.finish();
  },
});
