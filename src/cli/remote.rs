//! The client behind `--server`. It sends segments down one stream, and when the stream is lost
//! it opens another and sends again those that were not answered.

use std::collections::VecDeque;
use std::error::Error as _;
use std::path::{Path, PathBuf};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use prost::Message;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::metadata::{Ascii, MetadataValue};
use tonic::transport::{Certificate, ClientTlsConfig, Endpoint, Identity};
use tonic::{Code, Status, Streaming};
use tonic_types::StatusExt;

use crate::api::recognizer_client::RecognizerClient;
use crate::api::segment::Input;
use crate::api::streaming_decode_request::Request;
use crate::api::{self, Config, ElementType, Segment, SegmentResult, StreamingDecodeRequest};
use crate::formats::text;
use crate::server::{self, Reason};
use crate::{Error, ErrorKind, Result, context};

/// How far sending may run ahead of the answers.
const WINDOW_SEGMENTS: usize = 512;
const WINDOW_BYTES: usize = 32 << 20;
/// A dense matrix is sent in chunks of about this size, so that it fits any server's limit.
const CHUNK_BYTES: usize = 1 << 20;
/// A server that has never answered is more likely a wrong address than a passing fault.
const FIRST_CONTACT: Duration = Duration::from_secs(2);
const SYSTEM_AUTHORITIES: [&str; 3] =
    ["/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt", "/etc/ssl/cert.pem"];

#[derive(Debug, Clone, clap::Args)]
#[group(id = "remote")]
pub(super) struct Args {
    /// Decode on a gstar server, such as localhost:50051 or https://gstar.example.com
    #[arg(long, env = "GSTAR_SERVER", value_name = "URL", help_heading = "Server")]
    server: Option<String>,

    /// Trust these PEM authorities for the server's certificate [default: the system's]
    #[arg(long, env = "GSTAR_SERVER_CA", value_name = "FILE", help_heading = "Server")]
    server_ca: Option<PathBuf>,

    /// Show the server this PEM certificate
    #[arg(long, env = "GSTAR_CLIENT_CERT", value_name = "FILE", help_heading = "Server")]
    #[arg(requires = "client_key")]
    client_cert: Option<PathBuf>,

    /// The certificate's PEM private key
    #[arg(long, env = "GSTAR_CLIENT_KEY", value_name = "FILE", help_heading = "Server")]
    #[arg(requires = "client_cert")]
    client_key: Option<PathBuf>,

    /// Send this file's first bearer token
    #[arg(long, env = "GSTAR_CLIENT_TOKEN_FILE", value_name = "FILE", help_heading = "Server")]
    token_file: Option<PathBuf>,

    /// Give up on a lost or overloaded server after this long with no answer
    #[arg(long, env = "GSTAR_RETRY_FOR", value_name = "SECONDS", help_heading = "Server")]
    #[arg(default_value = "30", value_parser = server::seconds)]
    retry_for: Duration,
}

impl Args {
    /// `None` without `--server`.
    pub(super) fn client(&self) -> Result<Option<Client>> {
        let tls_flags = self.server_ca.is_some() || self.client_cert.is_some();
        let Some(server) = &self.server else {
            if tls_flags || self.token_file.is_some() {
                eprintln!(
                    "gstar: warning: certificates and tokens have no effect without --server"
                );
            }
            return Ok(None);
        };
        let url = match (server.contains("://"), tls_flags) {
            (true, _) => server.clone(),
            (false, true) => format!("https://{server}"),
            (false, false) => format!("http://{server}"),
        };
        let bad = |why: &str| Error::invalid(why).at(format_args!("--server {server}"));
        let expected = "expected HOST:PORT, http://HOST:PORT or https://HOST:PORT";
        let endpoint = Endpoint::from_shared(url.clone())
            .map_err(|_| bad(expected))?
            .connect_timeout(Duration::from_secs(5))
            .http2_keep_alive_interval(Duration::from_secs(15))
            .keep_alive_timeout(Duration::from_secs(15));
        let endpoint = match endpoint.uri().scheme_str() {
            Some("https") => endpoint.tls_config(self.tls()?).map_err(|error| {
                bad(&format!("cannot use the certificates: {}", root_cause(&error)))
            })?,
            Some("http") if tls_flags => return Err(bad("certificates need https://")),
            Some("http") => endpoint,
            _ => return Err(bad(expected)),
        };
        let tokens = self.token_file.as_deref().map(server::read_tokens).transpose()?;
        let authorization = tokens.and_then(|tokens| format!("Bearer {}", tokens[0]).parse().ok());
        let (retry_for, reached) = (self.retry_for, Arc::default());
        Ok(Some(Client { url, endpoint, authorization, retry_for, reached }))
    }

    fn tls(&self) -> Result<ClientTlsConfig> {
        let read = |path: &Path| text::read_to_string(path, None);
        let system = || {
            let named = std::env::var_os("SSL_CERT_FILE").map(PathBuf::from);
            named.or_else(|| SYSTEM_AUTHORITIES.map(PathBuf::from).into_iter().find(|p| p.exists()))
        };
        let authorities = self.server_ca.clone().or_else(system).ok_or_else(|| {
            Error::invalid("this system lists no certificate authorities; give --server-ca")
        })?;
        let tls = ClientTlsConfig::new().ca_certificate(Certificate::from_pem(read(&authorities)?));
        Ok(match self.client_cert.as_deref().zip(self.client_key.as_deref()) {
            Some((cert, key)) => tls.identity(Identity::from_pem(read(cert)?, read(key)?)),
            None => tls,
        })
    }
}

#[derive(Clone)]
pub(super) struct Client {
    url: String,
    endpoint: Endpoint,
    authorization: Option<MetadataValue<Ascii>>,
    retry_for: Duration,
    /// Whether anything has ever answered at this address.
    reached: Arc<AtomicBool>,
}

impl Client {
    /// One final result for each whole segment, in order. An error is the last item.
    ///
    /// `segments` is read on a thread of its own, so it may block. Dropping the results cancels.
    pub(super) fn decode<S>(
        &self,
        config: Config,
        segments: S,
    ) -> impl Iterator<Item = Result<SegmentResult>> + use<S>
    where
        S: Iterator<Item = Segment> + Send + 'static,
    {
        let (feed, input) = mpsc::channel(16);
        std::thread::spawn(move || {
            let mut segments = segments;
            segments.try_for_each(|segment| feed.blocking_send(segment).ok())
        });
        let (output, mut results) = mpsc::channel(64);
        let config = Config { interim_results: false, commit_pieces: false, ..config };
        let mut transfer = Transfer {
            client: self.clone(),
            config,
            input: Some(input),
            output: output.clone(),
            unanswered: VecDeque::new(),
            unanswered_bytes: 0,
            previous_text: String::new(),
            trouble: None,
        };
        std::thread::spawn(move || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
            let outcome =
                runtime.map_err(|error| Error::io("--server", error)).and_then(|runtime| {
                    runtime.block_on(async {
                        tokio::select! {
                            outcome = transfer.run() => outcome,
                            () = output.closed() => Ok(()),
                        }
                    })
                });
            if let Err(error) = outcome {
                let _ = output.blocking_send(Err(error));
            }
        });
        std::iter::from_fn(move || results.blocking_recv())
    }
}

/// One run of segments, over as many streams as it takes.
struct Transfer {
    client: Client,
    config: Config,
    /// Gone once the last segment has been taken.
    input: Option<mpsc::Receiver<Segment>>,
    output: mpsc::Sender<Result<SegmentResult>>,
    /// Oldest first, each with its size.
    unanswered: VecDeque<(Segment, usize)>,
    unanswered_bytes: usize,
    previous_text: String,
    /// When the failures since the last answer began.
    trouble: Option<Instant>,
}

impl Transfer {
    async fn run(&mut self) -> Result<()> {
        while let Err(status) = self.stream().await {
            let reason = Reason::of(&status);
            self.client.reached.fetch_or(status.source().is_none(), Relaxed);
            let reached = self.client.reached.load(Relaxed);
            if reason == Some(Reason::SegmentTooLarge)
                && let Some((segment, _)) = self.unanswered.front()
            {
                let error = Error::new(ErrorKind::Limit, status.message());
                self.answer(SegmentResult::failed(&segment.id, &error)).await;
                continue;
            }
            if !is_transient(&status) {
                return Err(self.explain(&status));
            }
            if reached && self.unanswered.is_empty() {
                // Nothing is lost. Come back when there is something to send.
                let segment = next(&mut self.input).await;
                if !self.take(segment) {
                    break;
                }
                self.trouble = None;
            }
            let waited = self.trouble.get_or_insert_with(Instant::now).elapsed();
            let patience = if reached { Duration::MAX } else { FIRST_CONTACT };
            if waited >= patience.min(self.client.retry_for) {
                return Err(self.explain(&status));
            }
            let hint = status.get_details_retry_info().and_then(|info| info.retry_delay);
            let backoff = (waited / 2).clamp(Duration::from_millis(20), Duration::from_secs(1));
            let backoff = backoff.mul_f64(0.5 + fastrand::f64() / 2.0);
            tokio::time::sleep(backoff.max(hint.unwrap_or_default())).await;
        }
        Ok(())
    }

    /// Sends and receives on one new connection until all is answered or it fails.
    async fn stream(&mut self) -> Result<(), Status> {
        if let Some((first, _)) = self.unanswered.front_mut()
            && first.continues_previous
            && first.text_before.is_empty()
        {
            // The segment that it continues went down another stream.
            first.text_before.clone_from(&self.previous_text);
        }
        let (sender, receiver) = mpsc::channel(16);
        let mut request = tonic::Request::new(ReceiverStream::new(receiver));
        if let Some(value) = &self.client.authorization {
            request.metadata_mut().insert("authorization", value.clone());
        }
        let mut client = RecognizerClient::new(self.client.endpoint.connect_lazy())
            .max_decoding_message_size(usize::MAX);
        let mut call = pin!(client.streaming_decode(request));
        let mut responses: Option<Streaming<api::StreamingDecodeResponse>> = None;
        let mut sender = Some(sender);
        let mut outgoing = VecDeque::from([Request::Config(self.config.clone())]);
        let mut sent = 0;
        loop {
            if outgoing.is_empty() {
                if let Some((segment, _)) = self.unanswered.get(sent) {
                    let chunks = chunks(segment, self.config.labels.len());
                    outgoing.extend(chunks.into_iter().map(Request::Segment));
                    sent += 1;
                } else if self.input.is_none() {
                    sender = None;
                }
            }
            let has_room =
                self.unanswered.len() < WINDOW_SEGMENTS && self.unanswered_bytes < WINDOW_BYTES;
            tokio::select! {
                biased;
                headers = &mut call, if responses.is_none() => {
                    responses = Some(headers?.into_inner());
                    self.client.reached.store(true, Relaxed);
                }
                Some(response) = async { Some(responses.as_mut()?.message().await) } => {
                    match response?.map(|response| response.result.unwrap_or_default()) {
                        Some(result) if sent > 0 => {
                            sent -= 1;
                            self.answer(result).await;
                        }
                        Some(_) => return Err(Status::data_loss("a result answers no segment")),
                        None if self.input.is_none() && self.unanswered.is_empty() => return Ok(()),
                        None => return Err(Status::unavailable("the stream ended early")),
                    }
                }
                // If sending fails, the responses will say why.
                Some(permit) = async { sender.as_ref()?.reserve().await.ok() },
                    if !outgoing.is_empty() =>
                {
                    permit.send(StreamingDecodeRequest { request: outgoing.pop_front() });
                }
                segment = next(&mut self.input), if has_room && self.input.is_some() => {
                    self.take(segment);
                }
            }
        }
    }

    /// Returns false at the end of the input.
    fn take(&mut self, segment: Option<Segment>) -> bool {
        let Some(segment) = segment else {
            self.input = None;
            return false;
        };
        let size = segment.encoded_len();
        self.unanswered_bytes += size;
        self.unanswered.push_back((segment, size));
        true
    }

    async fn answer(&mut self, result: SegmentResult) {
        self.unanswered_bytes -= self.unanswered.pop_front().map_or(0, |(_, size)| size);
        self.trouble = None;
        context::tail(result.text()).clone_into(&mut self.previous_text);
        let _ = self.output.send(Ok(result)).await;
    }

    fn explain(&self, status: &Status) -> Error {
        let (url, cause) = (&self.client.url, root_cause(status));
        let io = |message| Error::new(ErrorKind::Io, format!("--server {url}: {message}"));
        match Reason::of(status) {
            Some(Reason::InvalidRequest) => Error::invalid(cause),
            Some(Reason::NotFound) => Error::new(ErrorKind::NotFound, cause),
            Some(Reason::LimitExceeded) => Error::new(ErrorKind::Limit, cause),
            Some(Reason::Internal) => Error::new(ErrorKind::Internal, cause),
            Some(Reason::Unauthenticated) => {
                io("the token is missing or wrong; give --token-file".to_owned())
            }
            _ if !self.client.reached.load(Relaxed) => io(format!(
                "{cause}; check the address, and whether the server needs TLS (https://, \
                 --server-ca) or a certificate (--client-cert)"
            )),
            _ if is_transient(status) => {
                io(format!("{cause}; gave up after {:?} (--retry-for)", self.client.retry_for))
            }
            _ => io(format!("{:?}: {cause}", status.code())),
        }
    }
}

async fn next(input: &mut Option<mpsc::Receiver<Segment>>) -> Option<Segment> {
    input.as_mut()?.recv().await
}

/// Whether another try, perhaps on another replica, can succeed.
fn is_transient(status: &Status) -> bool {
    match Reason::of(status) {
        Some(_) => status.get_details_retry_info().is_some(),
        // What a proxy or the transport makes of a broken connection.
        None => matches!(
            status.code(),
            Code::Unavailable | Code::Internal | Code::Unknown | Code::Cancelled
        ),
    }
}

fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    let root = std::iter::successors(Some(error), |&error| error.source()).last().unwrap_or(error);
    root.downcast_ref::<Status>().map_or_else(|| root.to_string(), |s| s.message().to_owned())
}

/// The messages for a segment: itself, or for a large dense matrix, some rows at a time.
fn chunks(segment: &Segment, columns: usize) -> Vec<Segment> {
    let (Some(Input::Slots(frames)) | Some(Input::Ctc(frames))) = &segment.input else {
        return vec![segment.clone()];
    };
    let row_bytes = |dense: &api::DenseFrames| match dense.element_type() {
        ElementType::Float16 => 2 * columns,
        ElementType::Float32 | ElementType::Unspecified => 4 * columns,
        ElementType::Float64 => 8 * columns,
    };
    // A malformed matrix goes whole, so that the error is the one for the whole.
    let Some(dense) = frames.dense.as_ref().filter(|dense| {
        dense.data.len() > CHUNK_BYTES
            && dense.data.len().is_multiple_of(row_bytes(dense))
            && frames.places.is_empty()
    }) else {
        return vec![segment.clone()];
    };
    let step = CHUNK_BYTES.next_multiple_of(row_bytes(dense));
    let chunk = |start: usize| {
        let end = dense.data.len().min(start + step);
        let mut chunk = Segment { partial: end < dense.data.len(), ..segment.clone() };
        if let Some(Input::Slots(frames) | Input::Ctc(frames)) = &mut chunk.input {
            frames.dense = Some(api::DenseFrames { data: dense.data.slice(start..end), ..*dense });
        }
        chunk
    };
    (0..dense.data.len()).step_by(step).map(chunk).collect()
}
