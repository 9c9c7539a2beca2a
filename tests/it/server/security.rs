//! TLS, client certificates and tokens.

use std::fs;
use std::path::Path;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use tonic::transport::{Certificate, ClientTlsConfig, Endpoint};
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;

use super::remote::decode_remotely;
use super::*;

/// Writes a new authority as `NAME-ca.pem`, and a certificate from it as `NAME.pem` and `NAME.key`.
fn issue(folder: &Path, name: &str) {
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
    let key = KeyPair::generate().unwrap();
    let subject = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
    let write = |suffix, pem| fs::write(folder.join(format!("{name}{suffix}")), pem).unwrap();
    write("-ca.pem", authority.pem());
    write(".pem", subject.signed_by(&key, &authority).unwrap().pem());
    write(".key", key.serialize_pem());
}

#[tokio::test]
async fn tokens_guard_all_but_health_and_can_be_changed() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, "\u{feff}# for the tests\r\nfirst\r\n\r\nsecond").unwrap();
    let path = file.path().display();
    let server = Server::start(&format!("--token-file {path} --reload-interval 0"));
    let client = server.client().await;
    let admits =
        async |value| Call::with_headers(&client, &[("authorization", value)]).await.is_ok();
    assert!(admits("Bearer first").await && admits("bearer second").await);
    for wrong in ["Bearer firs", "Bearer ", "first", "Basic first", "Bearer # for the tests"] {
        assert!(!admits(wrong).await, "{wrong}");
    }
    assert_eq!(decode(&client, misread("")).await.unwrap_err().code(), Code::Unauthenticated);
    let mut health = HealthClient::new(server.channel().await);
    assert!(health.check(HealthCheckRequest::default()).await.is_ok());

    assert!(server.get("/healthz", "").contains(" 200 "));
    for path in ["/metrics", "/", "/healthz/../metrics"] {
        assert!(server.get(path, "").contains("www-authenticate: Basic"), "{path}");
    }
    // The second is `anyone:first`, as a browser sends it.
    for value in ["Bearer first", "Basic YW55b25lOmZpcnN0"] {
        assert!(server.get("/metrics", &format!("authorization: {value}\r\n")).contains(" 200 "));
    }
    assert!(decode_remotely(&server, &format!("--token-file {path}")).is_ok());
    assert!(decode_remotely(&server, "").unwrap_err().contains("--token-file"));

    fs::write(&file, "").unwrap();
    server.signal("HUP");
    server.logged("holds no token").await;
    assert!(admits("Bearer first").await && !admits("Bearer ").await);
    fs::write(&file, "third\n").unwrap();
    server.signal("HUP");
    until(|| server.get("/metrics", "authorization: Bearer third\r\n").contains(" 200 ")).await;
    assert!(!admits("Bearer first").await);
}

#[tokio::test]
async fn tls_covers_both_ports_and_takes_up_a_new_certificate() {
    let folder = tempfile::tempdir().unwrap();
    issue(folder.path(), "server");
    let at = folder.path().display();
    let flags = format!("--tls-cert {at}/server.pem --tls-key {at}/server.key");
    let server = Server::start(&format!("{flags} --reload-interval 0.05"));
    let trust = || {
        let pem = fs::read(folder.path().join("server-ca.pem")).unwrap();
        ClientTlsConfig::new().ca_certificate(Certificate::from_pem(pem))
    };
    let connects = async |address: &str, tls| {
        let endpoint = Endpoint::from_shared(format!("https://{address}")).unwrap();
        endpoint.tls_config(tls).unwrap().connect().await.is_ok()
    };
    let old = trust();
    assert!(connects(&server.admin, old.clone()).await);
    assert!(decode_remotely(&server, &format!("--server-ca {at}/server-ca.pem")).is_ok());
    assert!(decode_remotely(&server, "").unwrap_err().contains("TLS"));

    issue(folder.path(), "server");
    server.logged("reloaded").await;
    assert!(connects(&server.address, trust()).await);
    assert!(!connects(&server.address, old).await);
}

#[test]
fn mutual_tls_admits_only_its_own_authority() {
    let folder = tempfile::tempdir().unwrap();
    ["server", "friend", "stranger"].into_iter().for_each(|name| issue(folder.path(), name));
    let at = folder.path().display();
    let server = Server::start(&format!(
        "--tls-cert {at}/server.pem --tls-key {at}/server.key --tls-client-ca {at}/friend-ca.pem"
    ));
    let trust = format!("--server-ca {at}/server-ca.pem");
    let with = |name| format!("{trust} --client-cert {at}/{name}.pem --client-key {at}/{name}.key");
    assert!(decode_remotely(&server, &with("friend")).is_ok());
    assert!(decode_remotely(&server, &with("stranger")).is_err());
    assert!(decode_remotely(&server, &trust).unwrap_err().contains("--client-cert"));
}
