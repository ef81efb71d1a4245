// Package hookhold is a Caddy module that stands in front of an app which
// receives webhooks. It verifies each request, stores it, answers at once, and
// then delivers it to the app for as long as that takes.
//
// Importing this package registers the module, which is all that xcaddy needs:
//
//	xcaddy build v2.11.9 --with github.com/hookhold/hookhold@v0.0.0=.
//
// Package caddymodule documents the configuration.
package hookhold

import _ "github.com/hookhold/hookhold/caddymodule" // registers the modules
