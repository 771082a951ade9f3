import { systemCause, TsbpfError } from "../../../base/errors";
import { attach } from "../../../link/attach";
import type { LinkTarget } from "../../../link/targets";
import type { BpfMap } from "../../../map/map";
import { BPF_TRACE_ITER } from "../../../uapi/bpf";
import { EINVAL } from "../../../uapi/errno";
import { command } from "../../command";
import { CommandError, errnoStatus } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { word } from "../../grammar/combinators";
import { withUsage } from "../../grammar/word-list";
import { mapSelector } from "../map/selector";
import { objectFile } from "../prog/load-arguments";
import { loadPlainly, pinNamedMaps } from "../prog/loading";
import { pinLinks } from "../shared/attaching";
import { NOT_ELF } from "../shared/libbpf-errors";
import { pinAtomically } from "../shared/pinning";
import type { Selector } from "../shared/selector";

const MAP = mapSelector("read");

const visitedMap: Argument<Selector<BpfMap> | undefined> = {
  syntax: "[map MAP]",
  terms: MAP.terms,
  parse(words) {
    if (!words.accept("map")) return undefined;
    words.require(2);
    return MAP.parse(words);
  },
};

export default command({
  summary: "Load an object, and pin an iterator made from its first program",
  description: `Each read of PATH, for example with cat, runs the program over every object of its kind,
or with map, over the elements of that map. Removing PATH removes the iterator. link create makes
iterators over one process or a part of the cgroup tree.`,
  args: {
    file: withUsage(2, objectFile),
    path: word("PATH", "A free path in bpffs."),
    map: visitedMap,
  },
  async run({ file, path, map }, context) {
    using visited = map?.openOne();
    using loaded = loadPlainly(file, context, (stage, error) => ({
      message: `can't ${stage} objfile ${file}`,
      status: statusOf(error, stage === "open" ? NOT_ELF : EINVAL),
    }));
    const [first] = loaded.programs;
    if (!first) throw new CommandError(`can't find bpf program in objfile ${file}`);
    const { spec, program, attachType } = first;
    const target: LinkTarget = visited ? { kind: "map", map: visited } : { kind: "declared" };
    using links = failingWith(`attach_iter failed for program ${spec.name}`, () => {
      if (attachType !== BPF_TRACE_ITER) throw new TsbpfError(`${spec.section} is not an iterator`);
      return attach(program, target, context.host, { attachType });
    });
    await pinAtomically(context, (pins) => {
      pinNamedMaps(loaded, pins);
      pins.prepareFile(path);
      failingWith(`pin_iter failed for program ${spec.name} to path ${path}`, () =>
        pinLinks(pins, links, path),
      );
    });
  },
});

function statusOf(error: unknown, otherwise: number): number {
  return errnoStatus(systemCause(error)?.errno ?? otherwise);
}

function failingWith<T>(message: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    if (!(error instanceof TsbpfError)) throw error;
    const status = statusOf(error, EINVAL);
    throw new CommandError(message, { notes: [error.message], status, cause: error });
  }
}
