import { cStringLiteral } from "../../btf/c/text";
import { isReadOnly } from "../../spec/data-maps";
import type { ObjectSpec } from "../../spec/types";
import type { Outline } from "../skeleton/outline";
import type { Loader } from "./loader";

/** Lines of C for each stage in the life of the memory that holds a skeleton's global variables. */
export interface GlobalsCode {
  readonly open: string[];
  /** For a signed skeleton, before the load. */
  readonly requireUnchanged: string[];
  /** After the load, the maps take the memory's place, so that pointers into it stay valid. */
  readonly share: string[];
  readonly free: string[];
}

export function globalsCode(
  prefix: string,
  spec: ObjectSpec,
  outline: Outline,
  { initialValues }: Loader,
): GlobalsCode {
  const code: GlobalsCode = { open: [], requireUnchanged: [], share: [], free: [] };
  const failIf = (condition: string, error: string, why: string): string[] => [
    `if (${condition})`,
    `\treturn ${prefix}__fail(skel, ${error}, ${cStringLiteral(why)});`,
  ];
  for (const [index, { member, section }] of outline.maps.entries()) {
    const map = `skel->maps.${member}`;
    const resized = `a signed skeleton cannot resize map '${member}'`;
    code.requireUnchanged.push(...failIf(`${map}.max_entries`, "-EPERM", resized));
    const globals = spec.maps[index]?.globals;
    if (!section || !globals) continue;

    const { size } = globals;
    const memory = `skel->${member}`;
    const offset = initialValues.get(index);
    const first = offset === undefined ? undefined : `${prefix}__loader_data + ${offset}`;
    code.open.push(
      `memory = mmap(NULL, ${size}, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);`,
      "if (memory == MAP_FAILED)",
      `\treturn ${prefix}__give_up(skel, -errno);`,
      ...(first ? [`memcpy(memory, ${first}, ${size});`] : []),
      `${memory} = (__typeof__(${memory}))memory;`,
      `${map}.initial_value = (unsigned long)memory;`,
    );
    // Bytes are all zero if the first is, and each equals the next.
    const bytes = `(const char *)${memory}`;
    const isChanged = first
      ? `memcmp(${memory}, ${first}, ${size})`
      : `*${bytes} || memcmp(${bytes}, ${bytes} + 1, ${size - 1})`;
    const changed = `a signed skeleton cannot change '${member}' before it is loaded`;
    code.requireUnchanged.push(...failIf(isChanged, "-EPERM", changed));
    const access = isReadOnly(globals) ? "PROT_READ" : "PROT_READ | PROT_WRITE";
    const fails =
      globals.kind === "percpu"
        ? `mprotect(${memory}, ${size}, PROT_READ)`
        : `mmap(${memory}, ${size}, ${access}, MAP_SHARED | MAP_FIXED, ${map}.map_fd, 0) == MAP_FAILED`;
    code.share.push(...failIf(fails, "-errno", `can't map '${member}' into memory`));
    code.free.push(`if (${memory})`, `\tmunmap(${memory}, ${size});`);
  }
  return code;
}
