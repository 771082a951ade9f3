import type { BpfMap } from "../../../map";
import { command } from "../../command";
import { CommandError, errnoStatus } from "../../errors";
import type { Argument } from "../../grammar/argument";
import { word } from "../../grammar/combinators";
import { withUsage } from "../../grammar/word-list";
import { type Failure, reword, type Wording } from "../../reword";
import { mapSelector } from "../map/selector";
import { objectFile } from "../prog/load-arguments";
import {
  loadFailure,
  NO_PROGRAMS,
  reportingOptions,
  warnOfUnkeptArrays,
} from "../prog/load-report";
import { readObject } from "../prog/load-settings";
import { libbpfErrno } from "../shared/libbpf-errors";
import { pinAtomically } from "../shared/pinning";
import type { Selector } from "../shared/selector";

const MAP = mapSelector("read", "refuse");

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
  example: "iter pin tasks.bpf.o /sys/fs/bpf/tasks",
  args: {
    file: withUsage(2, objectFile),
    path: word("PATH", "A free path in bpffs."),
    map: visitedMap,
  },
  async run({ file, path, map }, context) {
    using visited = map?.openOne();
    const status = ({ error }: Failure): number => errnoStatus(libbpfErrno(error));
    const object = reword({ message: `can't open objfile ${file}`, status }, () =>
      readObject(file, context),
    );
    await pinAtomically(context, (transaction) => {
      using instance = reword(
        { ...loadFailure(context, `can't load objfile ${file}`), status: "errno" },
        () => object.load({ ...reportingOptions(context), transaction }),
      );
      const [first] = instance.programs;
      if (!first)
        throw new CommandError(`can't find bpf program in objfile ${file}`, {
          notes: [NO_PROGRAMS],
        });
      const { name } = first;
      const failed = (message: string): Wording => ({
        message,
        notes: ({ error }) => [error.message],
        status: "errno",
      });
      const links = reword(failed(`attach_iter failed for program ${name}`), () =>
        instance.createIterator(name, visited),
      );
      transaction.prepareFile(path);
      reword(failed(`pin_iter failed for program ${name} to path ${path}`), () =>
        links.pin(path, { transaction }),
      );
      warnOfUnkeptArrays(instance, context);
    });
  },
});
