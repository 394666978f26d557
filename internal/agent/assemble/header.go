package main

import (
	"bytes"
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"slices"
)

// abiHeader turns a Go package into C: each constant under its own name, each struct's size
// as sizeof_Type, and each field's offset as Type_Field.
func abiHeader(dir string) ([]byte, error) {
	pkg, err := importer.ForCompiler(token.NewFileSet(), "source", nil).(types.ImporterFrom).ImportFrom("./"+dir, ".", 0)
	if err != nil {
		return nil, err
	}
	sizes := types.SizesFor("gc", "amd64")
	var header bytes.Buffer
	for _, name := range pkg.Scope().Names() {
		object := pkg.Scope().Lookup(name)
		if constant, ok := object.(*types.Const); ok {
			fmt.Fprintf(&header, "#define %s %s\n", name, constant.Val().ExactString())
		}
		layout, ok := object.Type().Underlying().(*types.Struct)
		if !ok {
			continue
		}
		fmt.Fprintf(&header, "#define sizeof_%s %d\n", name, sizes.Sizeof(layout))
		fields := slices.Collect(layout.Fields())
		for i, offset := range sizes.Offsetsof(fields) {
			if fields[i].Name() != "_" {
				fmt.Fprintf(&header, "#define %s_%s %d\n", name, fields[i].Name(), offset)
			}
		}
	}
	return header.Bytes(), nil
}
