import { cStringLiteral } from "../../btf/c/text";
import { bpf_map_info } from "../../uapi/bpf";
import { map_create_attr, prog_load_attr } from "../../uapi/bpf-attr";
import type { Field } from "../../uapi/layout";
import { REFUSALS, type SignatureScheme, sha256, signedContent } from "../signing/forms";
import type { Signer } from "../signing/signer";
import { stringLiteralLines } from "../skeleton/embed";
import type { Loader } from "./loader";

// The C that runs a loader. libbpf has such a function too, but what it takes and which form of
// signature it knows depend on the release.

export interface Signing {
  readonly signer: Signer;
  readonly form: SignatureScheme;
}

/** A field that older headers lack, by its place in a `NAME__attr`. */
function field([, offset, size]: Field, name: string, value: string): string {
  return `attr.u${8 * size}[${offset / size}] = ${value}; /* ${name} */`;
}

const mapField = (name: keyof typeof map_create_attr.fields, value: string): string =>
  field(map_create_attr.fields[name], name, value);
const programField = (name: keyof typeof prog_load_attr.fields, value: string): string =>
  field(prog_load_attr.fields[name], name, value);

function embedded(name: string, bytes: Uint8Array): string {
  return `static const char ${name}[] __attribute__((__aligned__(8))) =\n${stringLiteralLines(bytes)}\t;\n`;
}

/** The loader's bytes, and `NAME__run_loader`, which gives 0, or -errno and sets `errstr`. */
export function runner(prefix: string, loader: Loader, signing: Signing | undefined): string {
  return [
    embedded(`${prefix}__loader_code`, loader.code),
    embedded(`${prefix}__loader_data`, loader.data),
    ...(signing ? signatureBytes(prefix, loader, signing) : []),
    systemCalls(prefix, loader, signing),
    ...(signing ? [explanation(prefix, signing.form)] : []),
    run(prefix, loader, signing),
  ].join("\n");
}

function signatureBytes(prefix: string, loader: Loader, { signer, form }: Signing): string[] {
  return [
    embedded(`${prefix}__loader_hash`, sha256(loader.code)),
    embedded(`${prefix}__loader_signature`, signer.sign(signedContent(loader, form))),
  ];
}

function systemCalls(prefix: string, { code, data }: Loader, signing: Signing | undefined): string {
  const ifSigned = (...lines: string[]): string =>
    signing ? lines.map((line) => `\t${line}\n`).join("") : "";
  return `union ${prefix}__attr {
	union bpf_attr known;
	__u32 u32[${prog_load_attr.size / 4}];
	__u64 u64[${prog_load_attr.size / 8}];
};

static inline int ${prefix}__bpf(enum bpf_cmd command, union ${prefix}__attr *attr)
{
	int result = skel_sys_bpf(command, &attr->known, sizeof(*attr));

	return result < 0 ? -errno : result;
}

static inline int ${prefix}__create_loader_map(void)
{
	union ${prefix}__attr attr;

	memset(&attr, 0, sizeof(attr));
	attr.known.map_type = BPF_MAP_TYPE_ARRAY;
	attr.known.key_size = 4;
	attr.known.value_size = ${data.length};
	attr.known.max_entries = 1;
	strcpy(attr.known.map_name, "__loader.map");
${ifSigned(
  mapField("excl_prog_hash", `(unsigned long)${prefix}__loader_hash`),
  mapField("excl_prog_hash_size", "32"),
)}	return ${prefix}__bpf(BPF_MAP_CREATE, &attr);
}

static inline int ${prefix}__fill_loader_map(int map)
{
	union ${prefix}__attr attr;
	int key = 0, error;

	memset(&attr, 0, sizeof(attr));
	attr.known.map_fd = map;
	attr.known.key = (unsigned long)&key;
	attr.known.value = (unsigned long)${prefix}__loader_data;
	error = ${prefix}__bpf(BPF_MAP_UPDATE_ELEM, &attr);
${ifSigned(
  "attr.known.key = attr.known.value = 0;",
  `error = error ? error : ${prefix}__bpf(BPF_MAP_FREEZE, &attr);`,
)}${signing?.form === "instructions" ? askForHash(prefix) : ""}	return error;
}

static inline int ${prefix}__load_loader(struct ${prefix} *skel, int map${signing ? ", int is_probe" : ""})
{
	union ${prefix}__attr attr;

	memset(&attr, 0, sizeof(attr));
	attr.known.prog_type = BPF_PROG_TYPE_SYSCALL;
	attr.known.prog_flags = BPF_F_SLEEPABLE;
	attr.known.insns = (unsigned long)${prefix}__loader_code;
	attr.known.insn_cnt = ${code.length / 8};
	attr.known.license = (unsigned long)"Dual MIT/GPL";
	attr.known.fd_array = (unsigned long)&map;
	attr.known.log_level = skel->ctx.log_level;
	attr.known.log_size = skel->ctx.log_size;
	attr.known.log_buf = skel->ctx.log_buf;
	strcpy(attr.known.prog_name, "__loader.prog");
${ifSigned(
  programField("fd_array_cnt", signing?.form === "all" ? "1" : "is_probe"),
  programField("signature", `(unsigned long)${prefix}__loader_signature`),
  programField("signature_size", `is_probe ? 1 : sizeof(${prefix}__loader_signature) - 1`),
  programField("keyring_id", "skel->keyring_id"),
)}	return ${prefix}__bpf(BPF_PROG_LOAD, &attr);
}
`;
}

function askForHash(prefix: string): string {
  const { hash, hash_size } = bpf_map_info.fields;
  return `	if (!error) {
		/* The loader checks the map's hash, which the kernel computes on request. */
		__u64 hash[4], info[${bpf_map_info.size / 8}] = { 0 };
		__u32 hash_size = sizeof(hash);

		info[${hash[1] / 8}] = (unsigned long)hash;
		memcpy((char *)info + ${hash_size[1]}, &hash_size, sizeof(hash_size));
		attr.known.info.info_len = sizeof(info);
		attr.known.info.info = (unsigned long)info;
		error = ${prefix}__bpf(BPF_OBJ_GET_INFO_BY_FD, &attr);
	}
`;
}

/** It tells the kernel's form as `kernelSignatureForm` does. */
function explanation(prefix: string, form: SignatureScheme): string {
  const other: SignatureScheme = form === "all" ? "instructions" : "all";
  const otherForm = `this kernel wants the other form of signature: generate the skeleton with 'signature ${other}'`;
  return `/* A probe has its signature cut short. What a kernel says to it shows what that checks first. */
static inline const char *${prefix}__why_refused(struct ${prefix} *skel, int map, int error)
{
	int unfrozen, reads_first;

	if (error == -ENOKEY)
		return ${cStringLiteral(REFUSALS.noKey)};
	if (error == -EINVAL && ${prefix}__load_loader(skel, map, 1) == -EINVAL)
		return ${cStringLiteral(REFUSALS.noKeyring)};
	if (error != -EKEYREJECTED && error != -EACCES && error != -EINVAL)
		return skel->errstr;
	unfrozen = ${prefix}__create_loader_map();
	if (unfrozen < 0)
		return skel->errstr;
	if (error == -EACCES && ${prefix}__load_loader(skel, map, 1) == -EACCES)
		error = -EKEYREJECTED; /* The instructions have another hash than the map allows. */
	reads_first = ${prefix}__load_loader(skel, unfrozen, 1) == -EBADMSG;
	close(unfrozen);
	if (${form === "all" ? "" : "!"}reads_first)
		return "${otherForm}";
	return error == -EKEYREJECTED ? ${cStringLiteral(REFUSALS.changed)} : skel->errstr;
}
`;
}

function run(prefix: string, { steps, context }: Loader, signing: Signing | undefined): string {
  const failures = [
    signing ? REFUSALS.changed : "can't run the loader",
    ...steps.map(({ action }) => `can't ${action}`),
  ];
  const noMap = `"can't create the loader's map"`;
  const explain = `		if (error < 0)
			skel->errstr = ${prefix}__why_refused(skel, map, error);
`;
  return `static inline int ${prefix}__run_loader(struct ${prefix} *skel)
{
	static const char *const failures[] = {
${failures.map((text) => `\t\t${cStringLiteral(text)},\n`).join("")}	};
	int map = ${prefix}__create_loader_map(), program = -1;
	int error = map < 0 ? map : ${prefix}__fill_loader_map(map);
	union ${prefix}__attr attr;

	skel->errstr = ${signing ? `error == -E2BIG ? ${cStringLiteral(REFUSALS.unsupported)} : ` : ""}${noMap};
	if (error >= 0) {
		skel->errstr = "can't load the loader";
		error = program = ${prefix}__load_loader(skel, map${signing ? ", 0" : ""});
${signing ? explain : ""}	}
	if (error >= 0) {
		memset(&attr, 0, sizeof(attr));
		attr.known.test.prog_fd = program;
		attr.known.test.ctx_in = (unsigned long)skel;
		attr.known.test.ctx_size_in = ${context.size};
		skel->last_step = 0;
		error = ${prefix}__bpf(BPF_PROG_TEST_RUN, &attr);
		skel->errstr = error ? "can't run the loader" : failures[skel->last_step];
		error = error ? error : (int)attr.known.test.retval;
	}
	if (map >= 0)
		close(map);
	if (program >= 0)
		close(program);
	return error;
}
`;
}
