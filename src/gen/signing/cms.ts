import type { SignerIdentifier } from "@peculiar/asn1-cms";
import { FormatError } from "../../base/errors";

const SHA256 = "2.16.840.1.101.3.4.2.1";
const RSA = "1.2.840.113549.1.1.1";
const ECDSA_WITH_SHA256 = "1.2.840.10045.4.3.2";

/** They build their schemas as they load, which only signing should pay for. */
function libraries(): {
  cms: typeof import("@peculiar/asn1-cms");
  asn1: typeof import("@peculiar/asn1-schema");
  x509: typeof import("@peculiar/asn1-x509");
} {
  return {
    cms: require("@peculiar/asn1-cms"),
    asn1: require("@peculiar/asn1-schema"),
    x509: require("@peculiar/asn1-x509"),
  };
}

/** Wraps a bare signature of a SHA-256 digest as CMS SignedData (RFC 5652) that has no content. */
export function detachedSignature(value: Buffer, isRsa: boolean, certificate: Buffer): Buffer {
  const { cms, asn1, x509 } = libraries();
  const sid = identify(certificate);
  const version = sid.subjectKeyIdentifier ? cms.CMSVersion.v3 : cms.CMSVersion.v1;
  const digestAlgorithm = new x509.AlgorithmIdentifier({ algorithm: SHA256 });
  const signatureAlgorithm = new x509.AlgorithmIdentifier(
    isRsa ? { algorithm: RSA, parameters: null } : { algorithm: ECDSA_WITH_SHA256 },
  );
  const signature = new asn1.OctetString(value);
  const signed = new cms.SignedData({
    version,
    digestAlgorithms: new cms.DigestAlgorithmIdentifiers([digestAlgorithm]),
    encapContentInfo: new cms.EncapsulatedContentInfo({ eContentType: cms.id_data }),
    signerInfos: new cms.SignerInfos([
      new cms.SignerInfo({ version, sid, digestAlgorithm, signatureAlgorithm, signature }),
    ]),
  });
  const content = asn1.AsnConvert.serialize(signed);
  return Buffer.from(
    asn1.AsnConvert.serialize(new cms.ContentInfo({ contentType: cms.id_signedData, content })),
  );
}

/** By its key's identifier where it has one, since that outlasts a renewal of the certificate. */
function identify(certificate: Buffer): SignerIdentifier {
  const { cms, asn1, x509 } = libraries();
  try {
    const { extensions, issuer, serialNumber } = asn1.AsnConvert.parse(
      certificate,
      x509.Certificate,
    ).tbsCertificate;
    const keyId = extensions?.find(({ extnID }) => extnID === x509.id_ce_subjectKeyIdentifier);
    return new cms.SignerIdentifier(
      keyId
        ? {
            subjectKeyIdentifier: asn1.AsnConvert.parse(keyId.extnValue, x509.SubjectKeyIdentifier),
          }
        : { issuerAndSerialNumber: new cms.IssuerAndSerialNumber({ issuer, serialNumber }) },
    );
  } catch (cause) {
    throw new FormatError("the certificate's issuer or key identifier is malformed", { cause });
  }
}
