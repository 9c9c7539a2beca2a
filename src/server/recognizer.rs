//! The `gstar.v1.Recognizer` service: moving a call's messages between the network and its session.

use std::future::{pending, poll_fn};
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::Router;
use axum::extract::{Extension, Request, State};
use axum::routing::post;
use bytes::Bytes;
use http_body_util::BodyExt;
use prost::Message;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tokio_stream::Stream;
use tonic::codec::CompressionEncoding::{Gzip, Zstd};
use tonic::server::Grpc;
use tonic::{Code, Status, Streaming};

use super::backend::{Backend, Call, Method};
use super::connection::{Retirement, STREAM_WINDOW};
use super::request_id::RequestId;
use super::session::{Outbox, Session, Work};
use super::status::{Reason, Refusal};
use super::wire::{self, Unparsed};
use crate::Error;

pub(super) const SERVICE: &str = crate::api::recognizer_server::SERVICE_NAME;

/// Results that are ready wait no longer than this for the rest of their turn.
const FLUSH_INTERVAL: Duration = Duration::from_millis(50);

type Responses = Pin<Box<dyn Stream<Item = Result<Bytes, Status>> + Send>>;

pub(super) fn router(backend: Backend) -> Router {
    let methods = [Method::Decode, Method::StreamingDecode, Method::ListModels];
    let router = methods.into_iter().fold(Router::new(), |router, method| {
        let handler = move |State(backend), Extension(id), Extension(retirement), request| {
            handle(backend, method, id, retirement, request)
        };
        router.route(&format!("/{SERVICE}/{}", method.name()), post(handler))
    });
    router.with_state(backend)
}

async fn handle(
    backend: Backend,
    method: Method,
    id: RequestId,
    retirement: Retirement,
    request: Request,
) -> http::Response<tonic::body::Body> {
    let deadline = wire::timeout(request.headers()).and_then(|t| Instant::now().checked_add(t));
    let mut grpc = Grpc::new(Unparsed)
        .accept_compressed(Gzip)
        .accept_compressed(Zstd)
        .max_decoding_message_size(backend.limits.max_message_bytes.get());
    // Most clients accept gzip unasked, and it costs about as much as decoding. Answer in kind.
    match request.headers().get("grpc-encoding").map(http::HeaderValue::as_bytes) {
        Some(b"gzip") => grpc = grpc.send_compressed(Gzip),
        Some(b"zstd") => grpc = grpc.send_compressed(Zstd),
        _ => {}
    }
    // tonic reports a cancelled request stream as one that ended well. Any other code gets through.
    let request = request.map(|body| body.map_err(|_| Status::aborted("")));

    // A unary call is a stream of one message each way, so one path serves every method.
    let service = tower::service_fn(move |request: tonic::Request<Streaming<Bytes>>| {
        let (id, retirement) = (id.clone(), retirement.clone());
        let admitted = backend.admit(method, id.clone());
        async move {
            let call = admitted.map_err(|refusal| refusal.into_status(id.as_str()))?;
            let exchange = Exchange { call, requests: request.into_inner(), retirement, deadline };
            let responses: Responses = match method {
                Method::StreamingDecode => Box::pin(exchange.stream()),
                _ => Box::pin(tokio_stream::once(Ok(exchange.unary(method).await?))),
            };
            Ok(tonic::Response::new(responses))
        }
    });
    grpc.streaming(service, request).await
}

/// An admitted call and its incoming messages.
struct Exchange {
    call: Call,
    requests: Streaming<Bytes>,
    retirement: Retirement,
    deadline: Option<Instant>,
}

impl Exchange {
    async fn unary(mut self, method: Method) -> Result<Bytes, Status> {
        let interruption = self.interruption();
        let outcome = tokio::select! {
            biased;
            refusal = interruption => Err(refusal),
            outcome = self.answer(method) => outcome,
        };
        self.finish(outcome)
    }

    /// Runs the stream as a task of its own, so that its timers fire even if no one reads.
    fn stream(mut self) -> ResultStream {
        let (sender, batches) = mpsc::channel(1);
        let task = tokio::spawn(async move {
            let interruption = self.interruption();
            let outcome = tokio::select! {
                biased;
                () = sender.closed() => Err(Refusal::cancelled()),
                refusal = interruption => Err(refusal),
                outcome = self.pump(&sender) => outcome,
            };
            self.finish(outcome)
        });
        ResultStream { batch: Vec::new().into_iter(), batches, task: Some(task) }
    }

    /// What ends a call from outside. tonic's own timeout would stop at the response headers.
    fn interruption(&self) -> impl Future<Output = Refusal> + use<> {
        let (deadline, cut_off) = (self.deadline, self.retirement.cut_off.clone());
        async move {
            let passed = async {
                match deadline {
                    Some(deadline) => sleep_until(deadline).await,
                    None => pending().await,
                }
            };
            tokio::select! {
                () = passed => Reason::DeadlineExceeded.because("the deadline passed"),
                () = cut_off.cancelled() => Refusal::draining(),
            }
        }
    }

    fn finish<T>(mut self, outcome: Result<T, Refusal>) -> Result<T, Status> {
        self.call.settle(outcome).map_err(|refusal| refusal.into_status(self.call.id.as_str()))
    }

    async fn answer(&mut self, method: Method) -> Result<Bytes, Refusal> {
        let backend = self.call.backend.clone();
        let idle = backend.limits.idle_timeout;
        let request = timeout(idle, self.requests.message())
            .await
            .map_err(|_| Refusal::idle(idle))?
            .map_err(|status| self.unreadable(&status))?
            .ok_or_else(|| Reason::InvalidRequest.because("the call has no request message"))?;
        if method == Method::ListModels {
            let lister = backend.clone();
            let list = backend.pool.run(move || lister.engine.list().encode_to_vec());
            return list.await.map(Bytes::from).map_err(|_| Refusal::panicked());
        }
        let outbox = Outbox::default();
        let mut session = Session::new(&self.call, outbox.clone());
        session.accept(Work::Batch(request));
        let (mut response, limit) = (Vec::new(), backend.limits.max_response_bytes);
        while session.has_work() {
            session = take_turn(&backend, session).await?;
            let results = outbox.take();
            self.call.segments += results.finals;
            results.messages.iter().for_each(|message| response.extend_from_slice(message));
            if response.len() > limit.get() {
                let flag = "--max-response-bytes, or use StreamingDecode";
                return Err(Error::limit("the response", format!("{limit} bytes"), flag).into());
            }
        }
        Ok(response.into())
    }

    /// Reads, decodes and writes in turn, so that a client that does not read is not read from.
    async fn pump(&mut self, sender: &mpsc::Sender<Vec<Bytes>>) -> Result<(), Refusal> {
        let backend = self.call.backend.clone();
        let idle = backend.limits.idle_timeout;
        let outbox = Outbox::default();
        let mut session = Session::new(&self.call, outbox.clone());
        // How the requests ended. It counts only once the messages before it are answered.
        let mut end: Option<Result<(), Refusal>> = None;
        let mut retiring = false;
        loop {
            if !session.has_work() {
                if let Some(end) = end {
                    return end.map_err(|refusal| session.blame_size(refusal));
                }
                if retiring && !session.segment_open() {
                    return Err(Refusal::draining());
                }
                tokio::select! {
                    biased;
                    next = self.requests.message() => end = self.accept(next, &mut session),
                    () = self.retirement.begun.cancelled(), if !retiring => {}
                    () = sleep(idle) => return Err(Refusal::idle(idle)),
                }
            }
            // Once retiring, only the rest of an open segment is read, above.
            if !retiring && end.is_none() {
                retiring = self.retirement.begun.is_cancelled();
                let room = STREAM_WINDOW as usize * if retiring { 4 } else { 1 };
                end = self.accept_waiting(&mut session, room).await;
            }
            if session.has_work() {
                let mut turn = pin!(take_turn(&backend, session));
                session = loop {
                    let taken = timeout(FLUSH_INTERVAL, &mut turn).await;
                    self.flush(&outbox, sender).await?;
                    if let Ok(taken) = taken {
                        break taken?;
                    }
                };
            }
        }
    }

    /// Hands the session the messages that have already arrived, so that one turn takes many.
    async fn accept_waiting(
        &mut self,
        session: &mut Session,
        room: usize,
    ) -> Option<Result<(), Refusal>> {
        poll_fn(|context| {
            while session.backlog_bytes() < room
                && let Poll::Ready(next) = Pin::new(&mut self.requests).poll_next(context)
            {
                if let Some(end) = self.accept(next.transpose(), session) {
                    return Poll::Ready(Some(end));
                }
            }
            Poll::Ready(None)
        })
        .await
    }

    /// Returns how the requests ended, if they did.
    fn accept(
        &self,
        next: Result<Option<Bytes>, Status>,
        session: &mut Session,
    ) -> Option<Result<(), Refusal>> {
        match next {
            Ok(Some(message)) => {
                session.accept(Work::Message(message));
                None
            }
            Ok(None) => {
                session.accept(Work::End);
                Some(Ok(()))
            }
            Err(status) => Some(Err(self.unreadable(&status))),
        }
    }

    async fn flush(
        &mut self,
        outbox: &Outbox,
        sender: &mpsc::Sender<Vec<Bytes>>,
    ) -> Result<(), Refusal> {
        let results = outbox.take();
        if !results.messages.is_empty() {
            let idle = self.call.backend.limits.idle_timeout;
            let sent = timeout(idle, sender.send(results.messages)).await;
            sent.map_err(|_| Refusal::idle(idle))?.map_err(|_| Refusal::cancelled())?;
            self.call.segments += results.finals;
        }
        Ok(())
    }

    /// Puts tonic's complaint about a request message in gstar's terms.
    fn unreadable(&self, status: &Status) -> Refusal {
        match status.code() {
            Code::Aborted => Refusal::cancelled(),
            Code::OutOfRange | Code::ResourceExhausted => {
                let limit = format!("{} bytes", self.call.backend.limits.max_message_bytes);
                Error::limit("the message", limit, "--max-message-bytes").into()
            }
            _ => Reason::InvalidRequest.because(status.message()),
        }
    }
}

/// Lends the session to a decoding thread for one turn.
async fn take_turn(backend: &Backend, mut session: Session) -> Result<Session, Refusal> {
    let turn = backend.pool.run(move || session.take_turn().map(|()| session));
    turn.await.unwrap_or_else(|_| Err(Refusal::panicked()))
}

/// A stream's results, then the status that its task ended with.
struct ResultStream {
    batch: std::vec::IntoIter<Bytes>,
    batches: mpsc::Receiver<Vec<Bytes>>,
    task: Option<JoinHandle<Result<(), Status>>>,
}

impl Stream for ResultStream {
    type Item = Result<Bytes, Status>;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        loop {
            if let Some(message) = self.batch.next() {
                return Poll::Ready(Some(Ok(message)));
            }
            match ready!(self.batches.poll_recv(context)) {
                Some(batch) => self.batch = batch.into_iter(),
                None => break,
            }
        }
        let Some(task) = &mut self.task else { return Poll::Ready(None) };
        let outcome = ready!(Pin::new(task).poll(context));
        self.task = None;
        let outcome = outcome.unwrap_or_else(|_| Err(Refusal::panicked().into_status("")));
        Poll::Ready(outcome.err().map(Err))
    }
}
