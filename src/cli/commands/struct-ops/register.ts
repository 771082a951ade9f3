import { ifPossible } from "../../../base/errors";
import { type PinTransaction, pinFileName } from "../../../host/bpffs/pin-transaction";
import { registerStructOps, structOpsType, unregisterStructOps } from "../../../link/struct-ops";
import type { LoadedMap } from "../../../object/load/maps";
import { Resources } from "../../../sys/resources";
import { type Context, command } from "../../command";
import { attempt, CommandError, summarized, UsageError } from "../../errors";
import { optional, word } from "../../grammar/combinators";
import { objectFile } from "../prog/load-arguments";
import { loadPlainly, pinNamedMaps } from "../prog/loading";
import { explaining } from "../shared/attaching";
import { pinAtomically } from "../shared/pinning";

const linkDirectory = optional(
  word("LINK_DIR", "Where the links of maps in .struct_ops.link are pinned, each under its name."),
);

export default command({
  summary: "Load an object, and register each of its struct_ops maps",
  description: `All are registered or none is. A map in .struct_ops stays until it is unregistered. A map
in .struct_ops.link stays only while its link does, so it needs LINK_DIR.`,
  args: {
    file: objectFile,
    directory: {
      ...linkDirectory,
      parse(words) {
        if (words.remaining > 1) throw new UsageError();
        return linkDirectory.parse(words);
      },
    },
  },
  async run({ file, directory }, context) {
    using loaded = loadPlainly(file, context, () => ({ message: "" }));
    const maps = loaded.maps.filter((it) => it.structOpsValue);
    if (maps.length === 0) throw new CommandError(`no struct_ops found in ${file}`);
    using undo = new Resources();
    let report: string[] = [];
    await pinAtomically(context, (pins) => {
      if (directory !== undefined) {
        summarized("can't mount bpffs for pinning", () => pins.prepareDirectory(directory));
      }
      pinNamedMaps(loaded, pins);
      report = maps.flatMap((map) => register(map, directory, { pins, undo }, context));
    });
    undo.move();
    for (const line of report) context.out.note(line);
    context.out.done();
  },
});

/** Gives the lines to print if the whole command succeeds. */
function register(
  loaded: LoadedMap,
  directory: string | undefined,
  { pins, undo }: { pins: PinTransaction; undo: Resources },
  { host }: Context,
): string[] {
  const { map, spec } = loaded;
  const { name, id } = map.info();
  const registered = `Registered ${structOpsType(map, host).opsName} ${name}`;
  using link = explaining(`can't register struct_ops ${spec.name}`, () =>
    registerStructOps(map, loaded.structOpsValue as Buffer),
  );
  if (!link) {
    undo.defer(() => ifPossible(() => unregisterStructOps(map)));
    return [`${registered} id ${id}`];
  }
  const linkId = link.info().id;
  const line = `${registered} map id ${id} link id ${linkId}`;
  if (directory === undefined) {
    return [line, `tsbpf: without LINK_DIR the link ends now, and ${name} is unregistered again`];
  }
  attempt(`can't pin link ${linkId} for ${name}`, () =>
    pins.pin(link.fd, `${directory}/${pinFileName(name)}`),
  );
  return [line];
}
