//! `run --watch`: serves the live view of one run.

use std::io::ErrorKind;
use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::sync::{Arc, OnceLock};

use oddsmill_base::Diagnostic;
use oddsmill_base::model::Halt;
use oddsmill_base::overview::Overview;
use oddsmill_engine::Handle;
use oddsmill_live::{Live, Runs};

use crate::console;

/// Tried first, so that a page that was left open finds the run when it is resumed.
const USUAL_PORT: u16 = 7420;

pub fn address(text: &str) -> Result<SocketAddr, String> {
    let local = text.parse().ok().map(|port: u16| (Ipv4Addr::LOCALHOST, port).into());
    let found = local.or_else(|| text.to_socket_addrs().ok()?.min_by_key(SocketAddr::is_ipv6));
    found.ok_or_else(|| "give a port or an address, like `8080` or `0.0.0.0:8080`".to_owned())
}

/// The server. It starts before the run does, so that a port in use costs no trial.
pub struct Watch {
    live: Live,
    run: Arc<Watched>,
}

struct Watched {
    name: String,
    handle: OnceLock<Handle>,
}

impl Runs for Watched {
    fn names(&self) -> Vec<String> {
        vec![self.name.clone()]
    }

    fn overview(&self, name: &str) -> Option<Overview> {
        self.handle.get().filter(|_| name == self.name).map(Handle::overview)
    }
}

impl Watch {
    pub fn start(address: Option<SocketAddr>, name: &str) -> Result<Self, Halt> {
        let run = Arc::new(Watched { name: name.to_owned(), handle: OnceLock::new() });
        let token = std::env::var("ODDSMILL_WATCH_TOKEN").ok();
        let start = |address| Live::start(address, token.clone(), run.clone());
        let wanted = address.unwrap_or((Ipv4Addr::LOCALHOST, USUAL_PORT).into());
        let started = match start(wanted) {
            Err(error) if address.is_none() && error.kind() == ErrorKind::AddrInUse => {
                start((Ipv4Addr::LOCALHOST, 0).into())
            }
            started => started,
        };
        let live = started.map_err(|error| {
            Diagnostic::new(format!("cannot serve the live view on {wanted}: {error}"))
                .help("give `--watch=0` for any free port on this machine")
        })?;
        Ok(Self { live, run })
    }

    pub fn follow(&self, handle: Handle) {
        self.run.handle.get_or_init(|| handle);
        let url = self.live.url_of(&self.run.name);
        console::say(format_args!("Watch it at {url}"));
        if self.live.address().ip().is_unspecified() {
            let table = std::fs::read_to_string("/proc/net/fib_trie").unwrap_or_default();
            let addresses = outward_addresses(&table);
            for address in &addresses {
                let url = url.replacen(&Ipv4Addr::LOCALHOST.to_string(), &address.to_string(), 1);
                console::say(format_args!("From another machine: {url}"));
            }
            if addresses.is_empty() {
                console::say(format_args!("From another machine, use this one's name in it."));
            }
        }
    }

    /// Lets the open pages fetch the final answers.
    pub fn end(self) {
        self.live.linger();
    }
}

/// The first few of this machine's addresses off loopback, from Linux's table of routes.
fn outward_addresses(table: &str) -> Vec<Ipv4Addr> {
    const MOST: usize = 4;
    let (mut addresses, mut leaf) = (Vec::new(), None::<Ipv4Addr>);
    for line in table.lines().map(str::trim) {
        if let Some(address) = line.strip_prefix("|-- ") {
            leaf = address.parse().ok();
        } else if line == "/32 host LOCAL" {
            addresses.extend(leaf.filter(|it| !it.is_loopback() && !addresses.contains(it)));
        }
    }
    addresses.truncate(MOST);
    addresses
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_machines_own_addresses_are_offered_to_others() {
        let table = "
  +-- 0.0.0.0/1 2 0 2
        |-- 10.9.0.0
           /24 link UNICAST
        |-- 10.9.0.1
           /32 host LOCAL
        |-- 10.9.0.255
           /32 link BROADCAST
        |-- 127.0.0.1
           /32 host LOCAL
";
        assert_eq!(outward_addresses(&table.repeat(2)), [Ipv4Addr::new(10, 9, 0, 1)]);
    }
}
