//! A `gstar serve` process on free loopback ports. The load benchmark uses this too.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use serde_json::Value;
use tonic::transport::{Channel, Endpoint};

/// Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);

pub struct Server {
    pub child: Child,
    pub address: String,
    pub admin: String,
    pub log: Arc<Mutex<Vec<String>>>,
}

impl Server {
    /// `flags` are split at spaces.
    pub fn start(flags: &str) -> Self {
        let mut child = Command::new(env!("CARGO_BIN_EXE_gstar"))
            .arg("serve")
            .args(flags.split_whitespace())
            .env("GSTAR_LISTEN", "127.0.0.1:0")
            .env("GSTAR_ADMIN_LISTEN", "127.0.0.1:0")
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut lines = BufReader::new(child.stderr.take().unwrap()).lines().map(Result::unwrap);
        let first = lines.next().unwrap_or_default();
        let serving: Value = serde_json::from_str(&first).expect(&first);
        let field = |name: &str| serving[name].as_str().expect(&first).to_owned();
        let log = Arc::new(Mutex::new(Vec::new()));
        let kept = log.clone();
        std::thread::spawn(move || lines.for_each(|line| kept.lock().unwrap().push(line)));
        Self { child, address: field("listen"), admin: field("admin_listen"), log }
    }

    pub fn endpoint(&self) -> Endpoint {
        Endpoint::from_shared(format!("http://{}", self.address)).unwrap()
    }

    pub async fn channel(&self) -> Channel {
        self.endpoint().connect().await.unwrap()
    }

    /// The admin port's whole response. Each of `headers` ends in CRLF.
    pub fn get(&self, path: &str, headers: &str) -> String {
        let mut socket = TcpStream::connect(&self.admin).unwrap();
        let request = format!("GET {path} HTTP/1.0\r\nhost: {}\r\n{headers}\r\n", self.admin);
        socket.write_all(request.as_bytes()).unwrap();
        let mut response = String::new();
        socket.read_to_string(&mut response).unwrap();
        response
    }

    /// The sum of the series that start with `prefix`. There must be one.
    pub fn metric(&self, prefix: &str) -> f64 {
        let text = self.get("/metrics", "");
        let series = text.lines().filter(|line| line.starts_with(prefix));
        let values = series.map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap());
        values.reduce(|a, b| a + b).unwrap_or_else(|| panic!("no {prefix} in\n{text}"))
    }

    /// Waits until no call is open, queued or running.
    pub async fn until_idle(&self) {
        let gauges = ["open_calls", "queued_calls", "busy_threads", "long_parses"];
        until(|| gauges.iter().all(|name| self.metric(&format!("gstar_{name}")) == 0.0)).await;
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

#[track_caller]
pub fn until(mut holds: impl FnMut() -> bool) -> impl Future<Output = ()> {
    let (started, caller) = (Instant::now(), std::panic::Location::caller());
    async move {
        while !holds() {
            assert!(started.elapsed() < PATIENCE, "waited in vain at {caller}");
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }
}
