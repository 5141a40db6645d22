//! The Modbus TCP server, for PLCs and SCADA. `docs/modbus-server.md` describes it.

mod frame;
mod heartbeat;
mod registers;
mod service;
mod writes;

pub use heartbeat::{Heartbeat, fallback_requests};
pub use registers::map;

use crate::api::{Client, LinkReport, report_down, spawn_server};
use crate::config::ModbusServerPlan;
use crate::log_queue::Throttle;
use frame::{HEADER_BYTES, MAX_PDU_BYTES};
use service::Service;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::io::{AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinHandle;
use tokio::time::sleep;
use tracing::info;

const MAX_CONNECTIONS: usize = 64;
/// At boot the address may come after the daemon.
const LISTEN_AGAIN: Duration = Duration::from_secs(1);
/// The pause after a failure to accept, such as a lack of file descriptors.
const ACCEPT_AGAIN: Duration = Duration::from_millis(100);

/// Starts the server's thread. If it cannot listen it goes on trying, and `link` says why.
pub fn start(
    plan: &ModbusServerPlan,
    client: Client,
    link: watch::Sender<LinkReport>,
) -> io::Result<Option<Heartbeat>> {
    let (beats, register) = watch::channel(0);
    let service = Arc::new(Service::new(plan.clone(), client, beats));
    // The first try is made here, so that the port is open once the daemon says that it is ready.
    let mut listener = listen(plan.listen, &link);
    spawn_server("modbus", async move || {
        loop {
            if let Some(Ok(listener)) = listener.map(TcpListener::from_std) {
                return accept(listener, service).await;
            }
            sleep(LISTEN_AGAIN).await;
            listener = listen(service.plan.listen, &link);
        }
    })?;
    Ok(plan
        .heartbeat
        .as_ref()
        .map(|heartbeat| Heartbeat::new(register, heartbeat.timeout)))
}

fn listen(address: SocketAddr, link: &watch::Sender<LinkReport>) -> Option<std::net::TcpListener> {
    let bind = || {
        let listener = std::net::TcpListener::bind(address)?;
        listener.set_nonblocking(true)?;
        io::Result::Ok((listener.local_addr()?, listener))
    };
    match bind() {
        Ok((address, listener)) => {
            info!("the Modbus server listens on {address}");
            link.send_replace(LinkReport::up(address));
            Some(listener)
        }
        Err(error) => {
            let cure = match error.kind() {
                ErrorKind::PermissionDenied => {
                    "a port below 1024 needs root or the systemd unit; use one such as 1502"
                }
                _ => "set `modbus_server.listen` to a free port at an address of this PC",
            };
            let problem = format!("the Modbus server cannot listen on {address}: {error}; {cure}");
            report_down(link, address, &problem);
            None
        }
    }
}

struct Connection {
    task: JoinHandle<()>,
    last_request: watch::Receiver<Option<Instant>>,
}

async fn accept(listener: TcpListener, service: Arc<Service>) {
    let mut connections: Vec<Connection> = Vec::new();
    let complaints = Arc::new(Throttle::default());
    loop {
        let Ok((stream, mut peer)) = listener.accept().await else {
            sleep(ACCEPT_AGAIN).await;
            continue;
        };
        peer.set_ip(peer.ip().to_canonical());
        if !service.plan.admits(peer.ip()) {
            complaints.warn(format_args!(
                "Modbus master {peer} is turned away, since it is not in `modbus_server.peers`"
            ));
            continue;
        }
        connections.retain(|connection| !connection.task.is_finished());
        // A master that has lost power leaves its connection open, and such ones must not lock the others out.
        let idlest =
            (0..connections.len()).min_by_key(|&place| *connections[place].last_request.borrow());
        if let Some(idlest) = idlest.filter(|_| connections.len() >= MAX_CONNECTIONS) {
            complaints.warn(format_args!(
                "the Modbus server has {MAX_CONNECTIONS} connections, so it closes the idlest"
            ));
            connections.remove(idlest).task.abort();
        }
        let (requests, last_request) = watch::channel(None);
        let (service, complaints) = (service.clone(), complaints.clone());
        let task = tokio::spawn(async move {
            // A master that goes away concerns nobody else.
            if converse(stream, peer, &service, &requests)
                .await
                .is_err_and(|error| error.kind() == ErrorKind::InvalidData)
            {
                complaints.warn(format_args!(
                    "{peer} has sent something that is not Modbus TCP, so its connection is closed"
                ));
            }
        });
        connections.push(Connection { task, last_request });
        // The new connection gets its turn to speak before a crowd behind it can make it the idlest.
        tokio::task::yield_now().await;
    }
}

/// Answers one request at a time, so a master that does not read holds up only itself.
async fn converse(
    stream: TcpStream,
    peer: SocketAddr,
    service: &Service,
    last_request: &watch::Sender<Option<Instant>>,
) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let mut stream = BufReader::with_capacity(HEADER_BYTES + MAX_PDU_BYTES, stream);
    let (mut header, mut buffer) = ([0; HEADER_BYTES], [0; MAX_PDU_BYTES]);
    loop {
        stream.read_exact(&mut header).await?;
        let pdu = &mut buffer[..frame::pdu_length(header).ok_or(ErrorKind::InvalidData)?];
        stream.read_exact(pdu).await?;
        last_request.send_replace(Some(Instant::now()));
        let result = async { service.serve(frame::parse(pdu)?, peer).await }.await;
        stream
            .write_all(&frame::answer(header, pdu, result))
            .await?;
    }
}
