"""The RTU's own certificate, and those by which servers are known."""

import hashlib
import os
import socket
import threading
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import structlog
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from fieldloom_rtu_edge._failures import NoConnectionError

_MAX_FILE_BYTES = 64 * 1024
_LIFE = timedelta(days=20 * 365)
"""Nobody would be told in time that it ends, and each server would have to trust the next."""
_BACKDATED = timedelta(days=2)
"""For a server whose clock is behind."""
_PEM_MARK = b"-----BEGIN"

_making = threading.Lock()
_log = structlog.get_logger()


class Identity(NamedTuple):
    path: Path
    certificate: x509.Certificate
    issuers: list[x509.Certificate]
    key: rsa.RSAPrivateKey
    uri: str


def leaf(chain: bytes) -> bytes:
    """The first of some certificates in DER. Each has a length of two bytes after two of header."""
    return chain[: 4 + int.from_bytes(chain[2:4])]


def fingerprint(chain: bytes) -> bytes:
    return hashlib.sha256(leaf(chain)).digest()


def fingerprint_in(path: Path) -> bytes:
    return _read_certificates(path)[0].fingerprint(hashes.SHA256())


def read_small_file(path: Path, what: str) -> bytes:
    try:
        if path.exists() and not path.is_file():  # Opening a pipe could wait for ever.
            raise NoConnectionError(f"the {what} {path} is not a file")
        with path.open("rb") as file:
            data = file.read(_MAX_FILE_BYTES + 1)
    except OSError as error:
        raise NoConnectionError(f"the {what} {path} cannot be read: {_cause(error)}") from None
    if len(data) > _MAX_FILE_BYTES:
        raise NoConnectionError(f"the {what} {path} is larger than {_MAX_FILE_BYTES >> 10} KiB")
    return data


def load_identity(path: Path, key_path: Path) -> Identity:
    certificate, *issuers = _read_certificates(path)
    key = _read_key(key_path)
    if certificate.public_key() != key.public_key():
        raise NoConnectionError(f"the private key {key_path} is not that of {path}")
    uris = [
        uri
        for extension in certificate.extensions
        if isinstance(extension.value, x509.SubjectAlternativeName)
        for uri in extension.value.get_values_for_type(x509.UniformResourceIdentifier)
    ]
    if not uris:
        raise NoConnectionError(f"the certificate {path} lacks the URI that OPC UA asks for")
    return Identity(path, certificate, issuers, key, uris[0])


def own_identity(folder: Path, name: str, uri: str) -> Identity:
    """Made at the first call, and never replaced: servers have been told to trust it."""
    path, key_path = folder / "certificate.der", folder / "private-key.pem"
    with _making:
        try:
            if not path.exists():
                _make(path, key_path, name, uri)
        except OSError as error:
            why = f"no certificate can be saved in {folder}: {_cause(error)}"
            raise NoConnectionError(why) from None
    return load_identity(path, key_path)


def _make(path: Path, key_path: Path, name: str, uri: str) -> None:
    key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
    subject = x509.Name(
        [
            x509.NameAttribute(NameOID.COMMON_NAME, name.encode()[:64].decode(errors="ignore")),
            x509.NameAttribute(NameOID.ORGANIZATION_NAME, "Fieldloom"),
        ]
    )
    host = socket.gethostname().encode("ascii", "ignore").decode() or "localhost"
    names = [x509.UniformResourceIdentifier(uri), x509.DNSName(host)]
    # What OPC 10000-6 asks of a self-signed application instance certificate.
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_cert_sign=True,
        key_agreement=False,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    now, public = datetime.now(UTC), key.public_key()
    certificate = (
        x509.CertificateBuilder(
            subject, subject, public, x509.random_serial_number(), now - _BACKDATED, now + _LIFE
        )
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH]), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(public), critical=False)
        .sign(key, hashes.SHA256())
    )
    encoding, pkcs8 = serialization.Encoding, serialization.PrivateFormat.PKCS8
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    # The certificate comes last, so a crash never leaves it without its key.
    _save(key_path, key.private_bytes(encoding.PEM, pkcs8, serialization.NoEncryption()), 0o600)
    _save(path, certificate.public_bytes(encoding.DER), 0o644)
    _log.info(
        "a certificate was made for OPC UA servers to trust",
        file=str(path),
        fingerprint=certificate.fingerprint(hashes.SHA256()).hex(),
    )


def _save(path: Path, data: bytes, mode: int) -> None:
    unfinished = path.with_suffix(".new")
    unfinished.unlink(missing_ok=True)
    with os.fdopen(os.open(unfinished, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    unfinished.replace(path)


def _read_certificates(path: Path) -> list[x509.Certificate]:
    data = read_small_file(path, "certificate")
    try:
        if _PEM_MARK in data:
            return x509.load_pem_x509_certificates(data)
        return [x509.load_der_x509_certificate(leaf(data))]
    except ValueError:
        raise NoConnectionError(f"{path} is not a certificate in DER or PEM") from None


def _read_key(path: Path) -> rsa.RSAPrivateKey:
    data = read_small_file(path, "private key")
    try:
        if _PEM_MARK in data:
            key = serialization.load_pem_private_key(data, None)
        else:
            key = serialization.load_der_private_key(data, None)
    except TypeError:
        raise NoConnectionError(f"the private key {path} has a passphrase: remove it") from None
    except (ValueError, UnsupportedAlgorithm):
        raise NoConnectionError(f"{path} is not a private key in DER or PEM") from None
    if not isinstance(key, rsa.RSAPrivateKey) or not 2048 <= key.key_size <= 4096:
        raise NoConnectionError(f"the private key {path} is not RSA of 2048 to 4096 bits")
    return key


def _cause(error: OSError) -> str:
    return os.strerror(error.errno).lower() if error.errno else str(error)
