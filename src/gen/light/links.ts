import { cStringLiteral } from "../../btf/c/text";
import { isTracingMulti, sectionMeaning } from "../../spec/sections";
import type { ProgramSpec } from "../../spec/types";
import * as uapi from "../../uapi/bpf";
import { identifier } from "../skeleton/outline";
import { indented } from "../skeleton/template";

/** The call that attaches a program where its section says, if one system call can. */
function attachCall({ section, autoload }: ProgramSpec, fd: string): string | undefined {
  const meaning = autoload ? sectionMeaning(section) : undefined;
  if (!meaning) return undefined;
  const { type, attachType, target } = meaning;
  if (type === uapi.BPF_PROG_TYPE_RAW_TRACEPOINT)
    return target && `skel_raw_tracepoint_open(${cStringLiteral(target)}, ${fd})`;
  if (type !== uapi.BPF_PROG_TYPE_TRACING && type !== uapi.BPF_PROG_TYPE_LSM) return undefined;
  if (attachType === uapi.BPF_LSM_CGROUP || isTracingMulti(attachType)) return undefined;
  return attachType === uapi.BPF_TRACE_ITER
    ? `skel_link_create(${fd}, 0, BPF_TRACE_ITER)`
    : `skel_raw_tracepoint_open(NULL, ${fd})`;
}

/** `NAME__PROGRAM__attach` for each program, `NAME__attach` and `NAME__detach`. */
export function linkFunctions(prefix: string, programs: readonly ProgramSpec[]): string {
  const members = programs.map(({ name }) => identifier(name));
  const each = programs.map((program, index) => {
    const member = members[index];
    const call = attachCall(program, `skel->progs.${member}.prog_fd`);
    const body = call
      ? [
          `int fd = ${call};`,
          "",
          "if (fd < 0) {",
          `\tskel->errstr = ${cStringLiteral(`can't attach program '${program.name}'`)};`,
          "\treturn -errno;",
          "}",
          `return skel->links.${member}_fd = fd;`,
        ]
      : ["/* A light skeleton does not attach this program. */", "(void)skel;", "return 0;"];
    return `static inline int ${prefix}__${member}__attach(struct ${prefix} *skel)\n{\n${indented(body)}}\n\n`;
  });
  return `${each.join("")}static inline int ${prefix}__attach(struct ${prefix} *skel)
{
	int result = 0;

	(void)skel;
${indented(members.map((it) => `result = result < 0 ? result : ${prefix}__${it}__attach(skel);`))}	return result < 0 ? result : 0;
}

static inline void ${prefix}__detach(struct ${prefix} *skel)
{
	(void)skel;
${indented(members.flatMap((it) => [`skel_closenz(skel->links.${it}_fd);`, `skel->links.${it}_fd = 0;`]))}}
`;
}
