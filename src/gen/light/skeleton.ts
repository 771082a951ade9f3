import { parseObject } from "../../spec/object";
import type { ObjectSpec } from "../../spec/types";
import { BPF_MAP_TYPE_PERF_EVENT_ARRAY } from "../../uapi/bpf";
import type { SignatureScheme } from "../signing/forms";
import type { Signer } from "../signing/signer";
import { group, TypedMembers } from "../skeleton/members";
import { identifier, type Outline, outlineOf } from "../skeleton/outline";
import { sizeChecks } from "../skeleton/skeleton";
import { cleanupFunction, headerFile, indented } from "../skeleton/template";
import { type GlobalsCode, globalsCode } from "./globals";
import { linkFunctions } from "./links";
import { generateLoader, type Loader } from "./loader";
import { type KernelFacts, type LoaderPlan, planLoader } from "./plan";
import { runner } from "./runner";

export interface LightSkeletonOptions {
  /** What the skeleton assumes of its kernel, if the object needs any of it. `localKernelFacts` gives this machine's. */
  readonly kernel?: KernelFacts | undefined;
  /** Signs the loader. */
  readonly signer?: Signer | undefined;
  /** What the signature covers; `all` by default. */
  readonly signature?: SignatureScheme | undefined;
  /** Hears of what may not hold on another machine, and of what will not work as its source says. */
  onWarning?(message: string): void;
}

const INCLUDES = `#ifdef __KERNEL__
#error "This light skeleton is for user space."
#endif

#include <errno.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>
#include <linux/keyctl.h>
#include <bpf/skel_internal.h>
`;

/**
 * A C and C++ header that loads an object through a loader program, and links without libbpf. Its
 * struct, members and functions have the names that `bpftool -L gen skeleton` gives them.
 * @throws FormatError if the object is malformed or too large.
 * @throws RelocationError if it needs what no loader program can do, or `kernel` lacks an option.
 * @kernel none; the skeleton needs Linux 5.17, and 6.18 if it is signed
 */
export function generateLightSkeleton(
  bytes: Uint8Array,
  name: string,
  { kernel, signer, signature: form = "all", onWarning }: LightSkeletonOptions = {},
): string {
  const spec = parseObject(bytes, { name });
  const outline = outlineOf(spec);
  const plan = planLoader(spec, kernel);
  const signing = signer && { signer, form };
  const loader = generateLoader(plan, signing?.form);
  for (const warning of [...spec.warnings, ...assumptions(plan)]) onWarning?.(warning);

  const prefix = identifier(name);
  const isSigned = signing !== undefined;
  const parts = [
    declaration(prefix, spec, outline, loader, isSigned),
    sizeChecks(prefix, outline),
    runner(prefix, loader, signing),
    linkFunctions(prefix, spec.programs),
    functions(prefix, outline, globalsCode(prefix, spec, outline, loader), isSigned),
  ];
  return headerFile(prefix, "SKEL_H", parts.filter(Boolean).join("\n"), INCLUDES);
}

function assumptions({ spec, maps }: LoaderPlan): string[] {
  const options = spec.externs
    .filter(({ kind, name }) => kind === "kconfig" && !name.startsWith("LINUX_HAS_"))
    .map(({ name }) => name);
  const sizes = maps.flatMap((map) =>
    map?.spec.type === BPF_MAP_TYPE_PERF_EVENT_ARRAY && map.spec.maxEntries === 0
      ? `${map.definition.maxEntries} CPUs for map '${map.spec.name}'`
      : [],
  );
  const fixed = [...options, ...sizes];
  if (fixed.length === 0) return [];
  return [`the skeleton holds what may differ on another machine: ${fixed.join(", ")}`];
}

function declaration(
  prefix: string,
  { btf }: ObjectSpec,
  { maps, programs, sections }: Outline,
  { context }: Loader,
  isSigned: boolean,
): string {
  const typed = btf && new TypedMembers(prefix, btf);
  const members = [
    "struct bpf_loader_ctx ctx;",
    ...group(
      "maps",
      maps.map(({ member }) => `struct bpf_map_desc ${member};`),
    ),
    ...group(
      "progs",
      programs.map(({ member }) => `struct bpf_prog_desc ${member};`),
    ),
    "__u32 last_step;",
    ...group(
      "links",
      programs.map(({ member }) => `int ${member}_fd;`),
    ),
    ...(isSigned
      ? ["/* 0 for the kernel's built-in keys, or a keyring's id. */", "__s32 keyring_id;"]
      : []),
    ...sections.flatMap((section) => typed?.overlay(section) ?? []),
    "/* Why loading or attaching failed. */",
    "const char *errstr;",
  ];
  return `struct ${prefix} {
${indented(members)}};

/* The loader reads and writes the start of that struct, so libbpf's part of it must not move. */
typedef char ${prefix}__layout_check[offsetof(struct ${prefix}, last_step) == ${context.step} ? 1 : -1];
`;
}

function functions(
  prefix: string,
  { maps, programs }: Outline,
  globals: GlobalsCode,
  isSigned: boolean,
): string {
  const self = `struct ${prefix}`;
  const fds = [
    ...programs.map(({ member }) => `progs.${member}.prog_fd`),
    ...maps.map(({ member }) => `maps.${member}.map_fd`),
  ];
  return `static inline void ${prefix}__destroy(${self} *skel)
{
	if (!skel)
		return;
	${prefix}__detach(skel);
${indented([...fds.map((fd) => `skel_closenz(skel->${fd});`), ...globals.free])}	free(skel);
}

${cleanupFunction(prefix)}
static inline int ${prefix}__fail(${self} *skel, int error, const char *why)
{
	skel->errstr = why;
	errno = -error;
	return error;
}

/* Gives NULL and sets errno when it fails. */
static inline ${self} *${prefix}__open(void)
{
	${self} *skel = (${self} *)calloc(1, sizeof(*skel));
${globals.open.length > 0 ? "\tvoid *memory;\n" : ""}
	if (!skel)
		return NULL;
	skel->ctx.sz = offsetof(${self}, last_step) + sizeof(skel->last_step);
${indented(globals.open)}	return skel;
}

/* Gives 0, or a negative error number and sets errstr. */
static inline int ${prefix}__load(${self} *skel)
{
	int error;

${indented(isSigned ? globals.requireUnchanged : [])}	error = ${prefix}__run_loader(skel);
	if (error < 0)
		return ${prefix}__fail(skel, error, skel->errstr);
${indented(globals.share)}	skel->errstr = NULL;
	return 0;
}

static inline ${self} *${prefix}__open_and_load(void)
{
	${self} *skel = ${prefix}__open();
	int error = skel ? ${prefix}__load(skel) : 0;

	return error ? ${prefix}__give_up(skel, error) : skel;
}
`;
}
