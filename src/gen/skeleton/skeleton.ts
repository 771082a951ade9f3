import { FormatError } from "../../base/errors";
import { MAX_EMBEDDED_BYTES } from "../../base/limits";
import { cStringLiteral } from "../../btf/c/text";
import { parseObjectOutline } from "../../spec/object";
import { stringLiteralLines } from "./embed";
import { group, mapMembers, programMembers, TypedMembers } from "./members";
import { identifier, type Outline, outlineOf } from "./outline";
import { cleanupFunction, findOperations, headerFile, indented, listingFunction } from "./template";

/**
 * A C and C++ header that holds an object, and opens, loads and attaches it through libbpf. Its
 * struct, members and functions have the names that bpftool gives them.
 * @throws FormatError if the object is malformed or too large.
 * @kernel none
 */
export function generateSkeleton(bytes: Uint8Array, name: string): string {
  if (bytes.length > MAX_EMBEDDED_BYTES) {
    throw new FormatError(`a skeleton holds at most ${MAX_EMBEDDED_BYTES} bytes`);
  }
  const spec = parseObjectOutline(bytes, { name });
  const prefix = identifier(name);
  const outline = outlineOf(spec);
  const typed = spec.btf && new TypedMembers(prefix, spec.btf);
  const linked = [...outline.programs, ...outline.maps.filter(({ operations }) => operations)];
  const members = [
    "struct bpf_object_skeleton *skeleton;",
    "struct bpf_object *obj;",
    ...mapMembers(outline),
    ...(typed?.operations(outline.maps) ?? []),
    ...programMembers(outline),
    ...group(
      "links",
      linked.map(({ member }) => `struct bpf_link *${member};`),
    ),
    ...outline.sections.flatMap((section) => typed?.overlay(section) ?? []),
  ];
  const parts = [
    declarations(prefix, members),
    sizeChecks(prefix, outline),
    listingFunction(prefix, outline, true),
    cleanupFunction(prefix),
    functions(prefix, name, outline),
    embeddedObject(prefix, bytes),
  ];
  return headerFile(prefix, "SKEL_H", parts.filter(Boolean).join("\n"));
}

function declarations(prefix: string, members: readonly string[]): string {
  const self = `struct ${prefix}`;
  return `#define BPF_SKEL_SUPPORTS_MAP_AUTO_ATTACH 1

${self};

/* These three give NULL and set errno when they fail. */
static inline ${self} *${prefix}__open(void);
static inline ${self} *${prefix}__open_opts(const struct bpf_object_open_opts *opts);
static inline ${self} *${prefix}__open_and_load(void);
/* These two give 0 or a negative error number. */
static inline int ${prefix}__load(${self} *skel);
static inline int ${prefix}__attach(${self} *skel);
static inline void ${prefix}__detach(${self} *skel);
static inline void ${prefix}__destroy(${self} *skel);
static inline const void *${prefix}__elf_bytes(size_t *size);

${self} {
${indented(members)}
#ifdef __cplusplus
	static ${self} *open(const struct bpf_object_open_opts *opts = nullptr) { return ${prefix}__open_opts(opts); }
	static ${self} *open_and_load() { return ${prefix}__open_and_load(); }
	static int load(${self} *skel) { return ${prefix}__load(skel); }
	static int attach(${self} *skel) { return ${prefix}__attach(skel); }
	static void detach(${self} *skel) { ${prefix}__detach(skel); }
	static void destroy(${self} *skel) { ${prefix}__destroy(skel); }
	static const void *elf_bytes(size_t *size) { return ${prefix}__elf_bytes(size); }
#endif
};
`;
}

/** The including program supplies the types, and may have other ideas of them than BPF has. */
export function sizeChecks(prefix: string, { sections }: Outline): string {
  const checks = sections.flatMap((section) =>
    section.variables.map(
      ({ member, size }) => `TSBPF_SIZE(${section.member}->${member}, ${size});\n`,
    ),
  );
  if (checks.length === 0) return "";
  const test = `(sizeof(((struct ${prefix} *)0)->path) == (size), #path " has another size in the BPF object")`;
  return `#ifdef __cplusplus
#define TSBPF_SIZE(path, size) static_assert${test}
#else
#define TSBPF_SIZE(path, size) _Static_assert${test}
#endif
${checks.join("")}#undef TSBPF_SIZE
`;
}

function functions(prefix: string, name: string, outline: Outline): string {
  const self = `struct ${prefix}`;
  return `static inline int ${prefix}__create_skeleton(${self} *skel)
{
	struct bpf_object_skeleton *list = (struct bpf_object_skeleton *)calloc(1, sizeof(*list));

	if (!list)
		return -ENOMEM;
	skel->skeleton = list;
	list->name = ${cStringLiteral(name)};
	list->obj = &skel->obj;
	list->data = ${prefix}__elf_bytes(&list->data_sz);
	return ${prefix}__list_contents(skel, list);
}

static inline ${self} *${prefix}__open_opts(const struct bpf_object_open_opts *opts)
{
	${self} *skel = (${self} *)calloc(1, sizeof(*skel));
	int error = skel ? ${prefix}__create_skeleton(skel) : -ENOMEM;

	if (!error)
		error = bpf_object__open_skeleton(skel->skeleton, opts);
	if (error)
		return ${prefix}__give_up(skel, error);
${findOperations(outline)}	return skel;
}

static inline ${self} *${prefix}__open(void)
{
	return ${prefix}__open_opts(NULL);
}

static inline ${self} *${prefix}__open_and_load(void)
{
	${self} *skel = ${prefix}__open();
	int error = skel ? ${prefix}__load(skel) : 0;

	return error ? ${prefix}__give_up(skel, error) : skel;
}

static inline int ${prefix}__load(${self} *skel)
{
	return bpf_object__load_skeleton(skel->skeleton);
}

static inline int ${prefix}__attach(${self} *skel)
{
	return bpf_object__attach_skeleton(skel->skeleton);
}

static inline void ${prefix}__detach(${self} *skel)
{
	bpf_object__detach_skeleton(skel->skeleton);
}

static inline void ${prefix}__destroy(${self} *skel)
{
	if (skel && skel->skeleton)
		bpf_object__destroy_skeleton(skel->skeleton);
	free(skel);
}
`;
}

function embeddedObject(prefix: string, bytes: Uint8Array): string {
  return `static inline const void *${prefix}__elf_bytes(size_t *size)
{
	/* libelf reads the object in place, so it must be aligned. */
	static const char object[] __attribute__((__aligned__(8))) =
${stringLiteralLines(bytes)}	;

	*size = ${bytes.length};
	return object;
}
`;
}
