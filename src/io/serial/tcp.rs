//! A TCP connection that is made again whenever the other side has closed it.
//!
//! Servers close a connection that is idle, and some close it after every request. That says nothing against the
//! device, so it is no trouble here. It may have been a restart, though, and the protocol is told.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::time::Duration;

pub struct Tcp {
    address: String,
    timeout: Duration,
    /// There is none from its closing until the next write.
    stream: Option<TcpStream>,
    is_used: bool,
    /// A request that has no answer yet, on a connection that was used before and may have been closing already.
    doubtful_request: Option<Vec<u8>>,
    was_closed: bool,
}

fn means_closed(result: &io::Result<usize>) -> bool {
    match result {
        Ok(count) => *count == 0,
        Err(error) => matches!(
            error.kind(),
            ErrorKind::ConnectionReset | ErrorKind::BrokenPipe
        ),
    }
}

impl Tcp {
    pub fn connect(address: &str, timeout: Duration) -> io::Result<Self> {
        let mut this = Self {
            address: address.into(),
            timeout,
            stream: None,
            is_used: false,
            doubtful_request: None,
            was_closed: false,
        };
        this.open_stream()?;
        Ok(this)
    }

    fn open_stream(&mut self) -> io::Result<&mut TcpStream> {
        let stream = match self.stream.take() {
            Some(stream) => stream,
            None => {
                let attempts = self.address.to_socket_addrs()?;
                let stream = first_success(
                    attempts.map(|address| TcpStream::connect_timeout(&address, self.timeout)),
                )?;
                stream.set_nodelay(true)?;
                stream.set_write_timeout(Some(self.timeout))?;
                self.is_used = false;
                stream
            }
        };
        Ok(self.stream.insert(stream))
    }

    fn note_closing(&mut self) {
        self.stream = None;
        self.was_closed = true;
    }

    /// Whether the other side has closed it since this was last asked.
    pub fn take_closing(&mut self) -> bool {
        let peek = |stream: &TcpStream| {
            stream
                .set_nonblocking(true)
                .and_then(|()| stream.peek(&mut [0]))
        };
        if self
            .stream
            .as_ref()
            .map(peek)
            .is_some_and(|peeked| means_closed(&peeked))
        {
            self.note_closing();
        }
        std::mem::take(&mut self.was_closed)
    }

    pub fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        let stream = self.open_stream()?;
        let written = stream
            .set_nonblocking(false)
            .and_then(|()| stream.write_all(bytes));
        self.doubtful_request = std::mem::replace(&mut self.is_used, true).then(|| bytes.into());
        written
    }

    /// Nothing more comes on a closed connection, which so reads as a timeout.
    pub fn read(&mut self, chunk: &mut [u8], patience: Duration) -> io::Result<usize> {
        let stream = self.stream.as_mut().ok_or(ErrorKind::TimedOut)?;
        stream.set_nonblocking(patience.is_zero())?;
        stream.set_read_timeout(Some(patience.max(Duration::from_micros(1))))?;
        let read = stream.read(chunk);
        if !means_closed(&read) {
            self.doubtful_request.take_if(|_| read.is_ok());
            return read;
        }
        self.note_closing();
        let request = self
            .doubtful_request
            .take()
            .filter(|_| !patience.is_zero())
            .ok_or(ErrorKind::TimedOut)?;
        self.write(&request)?;
        self.read(chunk, patience)
    }
}

fn first_success<T>(mut attempts: impl Iterator<Item = io::Result<T>>) -> io::Result<T> {
    let first = attempts
        .next()
        .unwrap_or_else(|| Err(ErrorKind::NotFound.into()));
    first.or_else(|error| attempts.find_map(Result::ok).ok_or(error))
}
