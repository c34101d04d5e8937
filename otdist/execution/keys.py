"""The throwaway key by which the scheduler and the workers of one run know each other.

Each of them runs any code that it is sent, and loopback does not keep out a machine's other users.
"""

import datetime

import dask
from distributed import Security

_CLOCK_SKEW = datetime.timedelta(days=2)  # a node's clock may be behind the driver's
_LIFETIME = datetime.timedelta(days=3650)  # nothing trusts the key once its run is over


def new_key() -> str:
    """A private key and the certificate that it has signed for itself, as PEM text.

    Dask's `Security.temporary` makes an RSA key, which is slower, and valid only from this second.
    """
    # Imported here, since workers use this module too and make no key.
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "otdist")])
    now = datetime.datetime.now(datetime.UTC)
    certificate = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=now - _CLOCK_SKEW,
        not_valid_after=now + _LIFETIME,
    ).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return (certificate.public_bytes(pem) + secret).decode()


def tls_settings(key: str) -> dict[str, object]:
    """Dask's settings for talking only to those who hold `key`.

    They replace all of the user's. A site's authority would let its other users in, and its
    ciphers may be for RSA keys alone.
    """
    role = {"cert": key, "key": key}
    certificate = key[: key.index("-----BEGIN PRIVATE KEY-----")]
    return {
        "distributed.comm.require-encryption": True,
        "distributed.comm.tls": {
            "ca-file": certificate,
            "min-version": 1.3,
            "max-version": None,
            "ciphers": None,
            **dict.fromkeys(("client", "scheduler", "worker"), role),
        },
    }


def security_from(key: str) -> Security:
    with dask.config.set(tls_settings(key)):
        return Security()
