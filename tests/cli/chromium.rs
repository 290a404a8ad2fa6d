//! Drives one tab of headless Chromium through its DevTools protocol, over a pair of pipes.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, thread};

use serde_json::{Value as Json, json};
use tempfile::TempDir;

const FLAGS: [&str; 10] = [
    "--headless",
    "--remote-debugging-pipe",
    // Its sandbox needs privileges that containers lack, and it opens only our own pages.
    "--no-sandbox",
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
];

pub struct Browser {
    process: Child,
    messages: BufReader<ChildStdout>,
    session: Option<Json>,
    calls: u64,
    /// Each address that the present page has asked for, its own first.
    pub requests: Vec<String>,
    /// What the present page has put on the console.
    pub complaints: Vec<String>,
    profile: TempDir,
}

impl Browser {
    /// The program is `ODDSMILL_CHROMIUM`, or else `chromium`.
    pub fn start() -> Self {
        let (program, profile) = (env::var("ODDSMILL_CHROMIUM"), TempDir::new().unwrap());
        let mut process = Command::new("sh")
            .args(["-c", "exec \"$@\" 3<&0 4>&1 </dev/null >/dev/null 2>&1", "sh"])
            .arg(program.as_deref().unwrap_or("chromium"))
            .args(FLAGS)
            .arg(format!("--user-data-dir={}", profile.path().display()))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .process_group(0)
            .spawn()
            .unwrap();
        let messages = BufReader::new(process.stdout.take().unwrap());
        let (requests, complaints) = Default::default();
        let mut browser =
            Self { process, messages, session: None, calls: 0, requests, complaints, profile };
        let tab = browser.call("Target.createTarget", json!({"url": "about:blank"}));
        let attach = json!({"targetId": tab["targetId"], "flatten": true});
        browser.session = Some(browser.call("Target.attachToTarget", attach)["sessionId"].clone());
        for domain in ["Runtime", "Log", "Network"] {
            browser.call(&format!("{domain}.enable"), json!({}));
        }
        browser
    }

    fn call(&mut self, method: &str, params: Json) -> Json {
        const ABSENT: &str = "Chromium does not answer: install it, or set ODDSMILL_CHROMIUM";
        self.calls += 1;
        let mut call = json!({"id": self.calls, "method": method, "params": params});
        if let Some(session) = &self.session {
            call["sessionId"] = session.clone();
        }
        self.process
            .stdin
            .as_mut()
            .unwrap()
            .write_all(format!("{call}\0").as_bytes())
            .expect(ABSENT);
        loop {
            let mut bytes = Vec::new();
            self.messages.read_until(0, &mut bytes).unwrap();
            bytes.pop().expect(ABSENT);
            let message: Json = serde_json::from_slice(&bytes).unwrap();
            match message["method"].as_str().unwrap_or_default() {
                "Network.requestWillBeSent" => {
                    let url = message["params"]["request"]["url"].as_str().unwrap();
                    self.requests.extend((!url.starts_with("data:")).then(|| url.to_owned()));
                }
                "Log.entryAdded" | "Runtime.exceptionThrown" | "Runtime.consoleAPICalled" => {
                    self.complaints.push(message["params"].to_string());
                }
                _ if message["id"] == self.calls => return message["result"].clone(),
                _ => {}
            }
        }
    }

    pub fn open(&mut self, url: &str) {
        self.evaluate("window.stale = true");
        (self.requests, self.complaints) = Default::default();
        self.call("Page.navigate", json!({"url": url}));
        self.wait_until("!window.stale && document.readyState == 'complete'");
    }

    pub fn resize(&mut self, width: u32) {
        let screen =
            json!({"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": false});
        self.call("Emulation.setDeviceMetricsOverride", screen);
    }

    /// The text on the first sheet of paper.
    pub fn first_printed_page(&mut self) -> String {
        let (pdf, file) =
            (self.call("Page.printToPDF", json!({})), self.profile.path().join("pdf"));
        std::fs::write(&file, pdf["data"].as_str().unwrap()).unwrap();
        let script = "base64 -d \"$0\" | pdftotext -l 1 - -";
        let read = Command::new("sh").args(["-c", script]).arg(file).output().unwrap();
        assert!(read.status.success(), "install pdftotext, which is in poppler-utils");
        String::from_utf8(read.stdout).unwrap()
    }

    pub fn evaluate(&mut self, script: &str) -> Json {
        let answer =
            self.call("Runtime.evaluate", json!({"expression": script, "returnByValue": true}));
        assert!(answer.get("exceptionDetails").is_none(), "{script}: {answer}");
        answer["result"]["value"].clone()
    }

    #[track_caller]
    pub fn wait_until(&mut self, condition: &str) {
        let since = Instant::now();
        while self.evaluate(condition) != true {
            if since.elapsed() > Duration::from_secs(60) {
                panic!("never true: {condition}\n{}", self.evaluate("document.body.innerText"));
            }
            thread::sleep(Duration::from_millis(100));
        }
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let group = rustix::process::Pid::from_child(&self.process);
        let _ = rustix::process::kill_process_group(group, rustix::process::Signal::KILL);
        let _ = self.process.wait();
    }
}
