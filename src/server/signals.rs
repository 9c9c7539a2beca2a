//! What the operating system asks of the server.

#[derive(Debug, PartialEq)]
pub(super) enum Signal {
    Stop,
    #[cfg_attr(not(unix), expect(dead_code))]
    Reload,
}

#[cfg(unix)]
pub(super) fn listen() -> std::io::Result<impl AsyncFnMut() -> Signal> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut hangup = signal(SignalKind::hangup())?;
    Ok(async move || {
        tokio::select! {
            _ = terminate.recv() => Signal::Stop,
            _ = interrupt.recv() => Signal::Stop,
            _ = hangup.recv() => Signal::Reload,
        }
    })
}

#[cfg(not(unix))]
pub(super) fn listen() -> std::io::Result<impl AsyncFnMut() -> Signal> {
    Ok(async || {
        let _ = tokio::signal::ctrl_c().await;
        Signal::Stop
    })
}
