import { JsonWriter } from "../../../text";
import { command } from "../../command";
import { optional } from "../../grammar/combinators";
import { mapStructOps, requireMatch, structOpsSelector } from "./selector";
import { structOpsDump } from "./view";

export default command({
  summary: "Print struct_ops maps with their state and programs",
  description: `The output is JSON even without -j. Each map gives two objects: the kernel's bpf_map_info,
and the value, in which a function shows as its signature with the name and id of its program.`,
  example: "struct_ops dump name my_cubic",
  args: { selection: optional(structOpsSelector) },
  run({ selection = {} }, { host, out }) {
    const dump = (): ReturnType<typeof structOpsDump> =>
      mapStructOps(selection, (map) => structOpsDump(map, host, !out.json)).flat();
    if (out.json) {
      const objects = dump();
      out.beginList();
      for (const object of objects) out.item(object);
      out.endList();
      requireMatch(selection, objects.length, out.format === "json");
      return;
    }
    try {
      const objects = dump();
      new JsonWriter(out.stdout, true).value(objects);
      requireMatch(selection, objects.length, true);
    } finally {
      out.text("\n");
    }
  },
});
