//! TLS and bearer tokens, read from files that can change while serving.

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use arc_swap::ArcSwap;
use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use http::HeaderMap;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::crypto::ring;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::{RootCertStore, ServerConfig};

use super::options::SecurityOptions;
use crate::formats::text;
use crate::{Error, Result};

pub(super) struct Security {
    files: SecurityOptions,
    current: ArcSwap<Credentials>,
}

struct Credentials {
    tls: Option<Arc<ServerConfig>>,
    /// Hashes, which compare in constant time whatever the tokens' lengths.
    tokens: Option<Vec<blake3::Hash>>,
}

impl Security {
    pub(super) fn load(files: &SecurityOptions) -> Result<Self> {
        Ok(Self { files: files.clone(), current: ArcSwap::from_pointee(Credentials::load(files)?) })
    }

    /// On failure the old credentials stay.
    pub(super) fn reload(&self) -> Result<()> {
        self.current.store(Arc::new(Credentials::load(&self.files)?));
        Ok(())
    }

    pub(super) fn paths(&self) -> impl Iterator<Item = &Path> {
        let SecurityOptions { tls_cert, tls_key, tls_client_ca, token_file } = &self.files;
        [tls_cert, tls_key, tls_client_ca, token_file].into_iter().filter_map(Option::as_deref)
    }

    pub(super) fn acceptor(&self) -> Option<TlsAcceptor> {
        self.current.load().tls.clone().map(TlsAcceptor::from)
    }

    pub(super) fn authenticates(&self) -> bool {
        self.files.token_file.is_some() || self.files.tls_client_ca.is_some()
    }

    /// Whether the request carries a token, if one is required.
    pub(super) fn allows(&self, headers: &HeaderMap) -> bool {
        self.current.load().tokens.as_ref().is_none_or(|tokens| {
            presented_token(headers).is_some_and(|token| tokens.contains(&token))
        })
    }
}

/// A bearer token, or the password of Basic authentication, which is what a browser can send.
fn presented_token(headers: &HeaderMap) -> Option<blake3::Hash> {
    let (scheme, value) =
        headers.get(http::header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    if scheme.eq_ignore_ascii_case("bearer") {
        return Some(blake3::hash(value.trim().as_bytes()));
    }
    let pair =
        STANDARD.decode(value.trim()).ok().filter(|_| scheme.eq_ignore_ascii_case("basic"))?;
    Some(blake3::hash(pair.splitn(2, |&byte| byte == b':').nth(1)?))
}

impl Credentials {
    fn load(files: &SecurityOptions) -> Result<Self> {
        let identity = files.tls_cert.as_deref().zip(files.tls_key.as_deref());
        let tls = identity.map(|(cert, key)| tls(cert, key, files.tls_client_ca.as_deref()));
        let tokens = files.token_file.as_deref().map(read_tokens).transpose()?;
        let hash_all =
            |tokens: Vec<String>| tokens.iter().map(|t| blake3::hash(t.as_bytes())).collect();
        Ok(Self { tls: tls.transpose()?.map(Arc::new), tokens: tokens.map(hash_all) })
    }
}

/// A token file's lines, without blank ones and `#` comments. There is at least one.
pub(crate) fn read_tokens(path: &Path) -> Result<Vec<String>> {
    let mut tokens = Vec::new();
    for (index, line) in text::read_to_string(path, None)?.lines().map(str::trim).enumerate() {
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        if !line.bytes().all(|byte| byte.is_ascii_graphic()) {
            let line = index + 1;
            return Err(bad(path, format_args!("line {line}: a token is ASCII with no spaces")));
        }
        tokens.push(line.to_owned());
    }
    if tokens.is_empty() {
        return Err(bad(path, "holds no token; write one a line"));
    }
    Ok(tokens)
}

fn tls(cert: &Path, key: &Path, client_ca: Option<&Path>) -> Result<ServerConfig> {
    #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds anywhere")]
    let provider = Arc::new(ring::default_provider());
    let builder = ServerConfig::builder_with_provider(provider.clone())
        .with_safe_default_protocol_versions()
        .map_err(|error| bad(cert, error))?;
    let builder = match client_ca {
        None => builder.with_no_client_auth(),
        Some(path) => {
            let mut roots = RootCertStore::empty();
            for authority in certificates(path)? {
                roots.add(authority).map_err(|error| bad(path, error))?;
            }
            let verifier =
                WebPkiClientVerifier::builder_with_provider(roots.into(), provider).build();
            builder.with_client_cert_verifier(verifier.map_err(|error| bad(path, error))?)
        }
    };
    let chain = certificates(cert)?;
    let private = PrivateKeyDer::from_pem_slice(text::read_to_string(key, None)?.as_bytes())
        .map_err(|_| bad(key, "holds no unencrypted PEM private key"))?;
    let mut config = builder.with_single_cert(chain, private).map_err(|error| {
        bad(key, format_args!("cannot be used with the certificate {}: {error}", cert.display()))
    })?;
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    Ok(config)
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let pem = text::read_to_string(path, None)?;
    let found: Option<Vec<_>> =
        CertificateDer::pem_slice_iter(pem.as_bytes()).map(Result::ok).collect();
    found.filter(|found| !found.is_empty()).ok_or_else(|| bad(path, "holds no PEM certificate"))
}

fn bad(path: &Path, why: impl Display) -> Error {
    Error::invalid(why.to_string()).at(path.display())
}
