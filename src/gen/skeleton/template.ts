import { cStringLiteral } from "../../btf/c/text";
import type { Outline } from "./outline";

/** Lines of C, each indented once and ended. */
export function indented(lines: readonly string[]): string {
  return lines.map((line) => (line ? `\t${line}\n` : "\n")).join("");
}

const LIBBPF_INCLUDES = `#include <errno.h>
#include <stddef.h>
#include <stdlib.h>
#include <bpf/libbpf.h>
`;

export function headerFile(
  prefix: string,
  suffix: string,
  body: string,
  includes = LIBBPF_INCLUDES,
): string {
  const guard = `__${prefix.toUpperCase()}_${suffix}__`;
  return `/* Written by tsbpf gen. Change the BPF object and generate it again instead of editing it. */
#ifndef ${guard}
#define ${guard}

${includes}
${body}
#endif /* ${guard} */
`;
}

/**
 * The function that tells libbpf which maps and programs to find, and where to put them. A skeleton
 * and a subskeleton have the same fields for that, but only a skeleton owns memory and links.
 */
export function listingFunction(prefix: string, outline: Outline, isOwner: boolean): string {
  const { maps, programs } = outline;
  const hasMapLinks = isOwner && maps.some(({ operations }) => operations);
  const mapRows = maps.map(({ name, member, section, operations }) => {
    const memory = isOwner && section ? `(void **)&skel->${section.member}` : "NULL";
    const link = isOwner && operations ? `&skel->links.${member}` : "NULL";
    return `\t{ ${cStringLiteral(name)}, &skel->maps.${member}, ${memory}, ${link} },`;
  });
  const programRows = programs.map(({ name, member }) => {
    const link = isOwner ? `&skel->links.${member}` : "NULL";
    return `\t{ ${cStringLiteral(name)}, &skel->progs.${member}, ${link} },`;
  });
  const listing = isOwner ? "bpf_object_skeleton" : "bpf_object_subskeleton";
  return `static inline int ${prefix}__list_contents(struct ${prefix} *skel, struct ${listing} *list)
{
	(void)skel;
	list->sz = sizeof(*list);
${maps.length > 0 ? listMaps(mapRows, hasMapLinks) : ""}${copiedTable("prog", programRows)}	return 0;
}
`;
}

/** A block that gives `list` a copy of these rows: of programs, or of variables. */
export function copiedTable(kind: "prog" | "var", rows: readonly string[]): string {
  if (rows.length === 0) return "";
  return `	{
		const struct bpf_${kind}_skeleton rows[] = {
${rows.map((row) => `\t\t${row}\n`).join("")}		};
		int i;

		list->${kind}s = (struct bpf_${kind}_skeleton *)calloc(${rows.length}, sizeof(rows[0]));
		if (!list->${kind}s)
			return -ENOMEM;
		list->${kind}_cnt = ${rows.length};
		list->${kind}_skel_sz = sizeof(rows[0]);
		for (i = 0; i < ${rows.length}; i++)
			list->${kind}s[i] = rows[i];
	}
`;
}

/**
 * libbpf 1.5 added a link to the record of a map, and older versions assume the short record.
 * So the long one is used only where there is a link to give.
 */
function listMaps(rows: readonly string[], hasLinks: boolean): string {
  const stride = hasLinks
    ? "sizeof(*list->maps)"
    : "offsetof(struct bpf_map_skeleton, mmaped) + sizeof(void **)";
  const link = `#if LIBBPF_MAJOR_VERSION > 1 || (LIBBPF_MAJOR_VERSION == 1 && LIBBPF_MINOR_VERSION >= 5)
			record->link = rows[i].link;
#endif
`;
  return `	{
		const struct {
			const char *name;
			struct bpf_map **map;
			void **memory;
			struct bpf_link **link;
		} rows[] = {
${rows.map((row) => `\t\t${row}\n`).join("")}		};
		int i;

		list->maps = (struct bpf_map_skeleton *)calloc(${rows.length}, sizeof(*list->maps));
		if (!list->maps)
			return -ENOMEM;
		list->map_cnt = ${rows.length};
		list->map_skel_sz = ${stride};
		for (i = 0; i < ${rows.length}; i++) {
			void *place = (char *)list->maps + i * list->map_skel_sz;
			struct bpf_map_skeleton *record = (struct bpf_map_skeleton *)place;

			record->name = rows[i].name;
			record->map = rows[i].map;
			record->mmaped = rows[i].memory;
${hasLinks ? link : ""}		}
	}
`;
}

/** Statements that point `struct_ops` at the values that libbpf has prepared. */
export function findOperations({ maps }: Outline): string {
  return indented(
    maps
      .filter(({ operations }) => operations)
      .flatMap(({ member }) => [
        `skel->struct_ops.${member} = (__typeof__(skel->struct_ops.${member}))`,
        `\tbpf_map__initial_value(skel->maps.${member}, NULL);`,
      ]),
  );
}

/** The function that ends a failed call: it frees the skeleton, sets errno and gives NULL. */
export function cleanupFunction(prefix: string): string {
  return `static inline struct ${prefix} *${prefix}__give_up(struct ${prefix} *skel, int error)
{
	${prefix}__destroy(skel);
	errno = -error;
	return NULL;
}
`;
}
