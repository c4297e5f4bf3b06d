vcl 4.1;
import std;

backend shop { .host = "127.0.0.1"; .port = "8080"; }

sub vcl_recv {
  if (req.http.Upgrade ~ "(?i)websocket") { return (pipe); }
  # Names the request if the caller did not, so that a retry by Varnish is not taken for a stolen token.
  if (!req.http.Rolling-Attempt && !req.http.DPoP) {
    set req.http.Rolling-Attempt = req.xid + "-" + std.random(0, 99999999999);
  }
  # To fill its cache, Varnish would turn a HEAD into a GET, which spends the ticket.
  if (req.url ~ "[?&]spa_ticket=") { return (pass); }
}

sub vcl_pipe {
  if (req.http.Upgrade) {
    set bereq.http.Upgrade = req.http.Upgrade;
    set bereq.http.Connection = req.http.Connection;
  }
}
